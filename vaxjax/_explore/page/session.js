// The state, and the questions that keep the page in step with it.

import { byId, progress } from "./dom.js";

const PAUSE_MS = 250;

/** The server's answer, or `{error}`. */
export async function ask(name, question, signal) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(question) };
  try {
    return await (await fetch(`api/${name}`, { ...request, signal })).json();
  } catch {
    return { error: "The explorer does not answer. Start it again with `vaxjax explore`.", isLost: true };
  }
}

/** Asks one kind of question. A new one stops the last, whose answer is then never given. */
export class Newest {
  async ask(name, question) {
    this.stop();
    const { signal } = (this.controller = new AbortController());
    const answer = await ask(name, question, signal);
    return signal.aborted ? null : answer;
  }

  stop() {
    this.controller?.abort();
  }
}

const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/**
 * `state` is what the user has set, and `shown` the state and answer on the page. Only one rough question is out
 * at a time, so answers come in order. The full answer follows in a pause, unless something has changed since.
 */
export class Session {
  state = { parameters: {}, days: null };
  view = { curves: null, by: null, label: null, running_totals: false };
  shown = null;
  pinned = null;
  #version = 0;
  #isAsking = false;
  #touched = [];
  #full = new Newest();

  constructor({ onAnswer, onRefusal }) {
    Object.assign(this, { onAnswer, onRefusal });
  }

  get isCurrent() {
    return same(this.state, this.shown?.state);
  }

  /** `undefined` puts a parameter back as the scenario has it. */
  set(changes) {
    const entries = Object.entries({ ...this.state.parameters, ...changes });
    this.#touched = Object.keys(changes);
    this.go({ ...this.state, parameters: Object.fromEntries(entries.filter(([, it]) => it !== undefined)) });
  }

  go(state) {
    this.state = state;
    this.refresh();
  }

  look(changes) {
    this.view = { ...this.view, ...changes };
    this.refresh();
  }

  pin(isWanted) {
    this.pinned = isWanted ? this.shown : null;
    this.onAnswer();
    if (!this.#isAsking) this.#completeSoon();
  }

  async refresh() {
    this.#version++;
    this.#full.stop();
    clearTimeout(this.timer);
    if (this.#isAsking) return;
    this.#isAsking = true;
    document.body.ariaBusy = "true";
    for (let asked = -1; asked !== this.#version; ) {
      asked = this.#version;
      const { state, view } = this;
      const stop = progress(byId("working"), "Solving");
      const dimming = setTimeout(() => byId("results").classList.add("behind"), 2 * PAUSE_MS);
      const answer = await ask("view", { ...state, ...view, rough: true });
      clearTimeout(dimming);
      byId("results").classList.toggle("behind", false);
      stop();
      if (answer.error) {
        this.#refuse(state, answer);
      } else {
        this.shown = { state, view, answer };
        this.onAnswer();
      }
    }
    this.#isAsking = false;
    document.body.ariaBusy = "false";
    this.#completeSoon();
  }

  /** Takes back the change at fault, so that the other controls go on working. */
  #refuse(state, { error, isLost }) {
    const good = this.shown?.state ?? state;
    const names = Object.keys({ ...good.parameters, ...state.parameters });
    const changed = names.filter((name) => !same(state.parameters[name], good.parameters[name]));
    const named = changed.find((name) => error.includes(`\`${name}\``));
    const name = named ?? changed.find((it) => this.#touched.includes(it)) ?? changed[0];
    if (isLost || same(state, good)) return this.onRefusal(error, {});
    if (name === undefined) {
      if (this.state.days !== state.days) return;
      this.go({ ...this.state, days: good.days });
      this.onRefusal(error, { isDays: true });
    } else if (same(this.state.parameters[name], state.parameters[name])) {
      this.set({ [name]: good.parameters[name] });
      this.onRefusal(error, { name });
    }
  }

  #completeSoon() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.#complete(), PAUSE_MS);
  }

  async #complete() {
    for (const key of ["shown", "pinned"]) {
      const run = this[key];
      if (!run || (!run.answer.rough && same(run.view, this.view))) continue;
      const { view } = this;
      const stop = progress(byId("working"), run.answer.draws ? "Running every draw" : "Completing");
      const isKnown = same(run.state, this.shown.state) && key === "pinned";
      const answer = isKnown ? this.shown.answer : await this.#full.ask("view", { ...run.state, ...view });
      stop();
      if (!answer || this[key] !== run) return;
      if (answer.error) return this.onRefusal(answer.error, {});
      this[key] = { state: run.state, view, answer };
      this.onAnswer();
    }
  }
}
