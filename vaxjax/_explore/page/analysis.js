// What the map, the slopes and the target share: their form, and an answer that keeps up with the sliders.

import { element, fill, offer, paragraphs, progress, prose } from "./dom.js";
import { parsed, plain } from "./format.js";
import { alike, indices, isSchedule, sizesOf, written } from "./labelled.js";
import { Newest } from "./session.js";

export const labelled = (text, ...inputs) => element("label", {}, text, " ", inputs);

export const numberBox = (label) => element("input", { type: "text", inputMode: "decimal", "aria-label": label });

/** A choice of one parameter, or of one of its labels, with a range. */
export class SpanField {
  constructor(title) {
    this.select = element("select", { "aria-label": title });
    [this.low, this.high] = [numberBox(`${title}, from`), numberBox(`${title}, to`)];
    this.root = element("div", { className: "span" }, labelled(title, this.select), labelled("from", this.low), labelled("to", this.high));
  }

  update(controls, wanted) {
    this.controls = controls;
    const names = controls.flatMap((it) => [it.name, ...it.entries]);
    offer(this.select, names.map((it) => [it]), this.select.value || wanted);
    if (this.control && this.ranged !== this.select.value) {
      [this.low.value, this.high.value] = [plain(this.control.range.low), plain(this.control.range.high)];
    }
    this.ranged = this.select.value;
  }

  get control() {
    return this.controls.find((it) => [it.name, ...it.entries].includes(this.select.value));
  }

  get span() {
    return { name: this.select.value, low: parsed(this.low.value), high: parsed(this.high.value) };
  }
}

/** The changes that give each `[name, value]` its value, where a name may be one label's. */
export function changesFor(controls, pairs) {
  const changes = {};
  for (const [name, value] of pairs) {
    const control = controls.find((it) => [it.name, ...it.entries].includes(name));
    const [sizes, at] = [sizesOf(control), control.entries.indexOf(name)];
    const set = (whole) => written(whole, sizes, indices(at, sizes), value);
    const whole = changes[control.name] ?? control.value;
    changes[control.name] = at < 0 ? value : isSchedule(whole) ? { ...whole, values: alike(whole.values.map(set), sizes) } : set(whole);
  }
  return changes;
}

/** A subclass gives `fields`, `question()` and `draw(answer, question)`. */
export class Analysis {
  #newest = new Newest();
  outcome = element("select", { "aria-label": "Outcome" });
  result = element("div", { className: "result" });

  constructor(name, doing, session, about) {
    Object.assign(this, { name, doing, session, about });
  }

  build(root, introduction, ...fields) {
    this.error = element("p", { className: "error", role: "alert" });
    this.working = element("div", { className: "working", role: "status" });
    this.notes = element("ul", { className: "notes" });
    this.form = element("form", { className: "options", onchange: () => this.update() }, fields);
    this.form.onsubmit = (event) => {
      event.preventDefault();
      this.update();
    };
    fill(root, element("p", { className: "introduction" }, introduction), this.form, this.error, this.working, this.result, this.notes);
  }

  /** The parameters that can be varied, in the order of the page. */
  get numbers() {
    const { controls } = this.session.shown.answer;
    return this.about.order.map((name) => controls.find((it) => it.name === name)).filter((it) => it.kind === "number" && !it.fitted);
  }

  offerOutcomes(isWanted, usual) {
    const { outcomes } = this.session.shown.answer;
    offer(this.outcome, outcomes.filter(isWanted).map((it) => [it.name]), this.outcome.value || usual);
    return outcomes.find((it) => it.name === this.outcome.value);
  }

  /** Asks again if the question has changed. The old answer is greyed meanwhile, and goes if the new one fails. */
  update() {
    let question;
    try {
      question = this.question();
    } catch (mistake) {
      if (!(mistake instanceof RangeError)) throw mistake;
      this.stop();
      this.asked = null;
      return this.#fail(mistake.message);
    }
    const key = JSON.stringify(question);
    if (key === this.asked) return;
    this.stop();
    this.asked = key;
    fill(this.error);
    if (!question) return this.#fail("");
    this.result.ariaBusy = "true";
    this.result.inert = true;
    this.timer = setTimeout(() => this.#ask(question), 200);
  }

  stop() {
    clearTimeout(this.timer);
    this.#newest.stop();
    if (this.result.ariaBusy === "true") this.asked = null;
  }

  async #ask(question) {
    const stop = progress(this.working, this.doing);
    const answer = await this.#newest.ask(this.name, question);
    stop();
    if (!answer) return;
    if (answer.error) return this.#fail(answer.error);
    Object.assign(this.result, { ariaBusy: "false", inert: false });
    this.draw(answer, question);
    fill(this.notes, paragraphs(answer.notes, "li"));
  }

  #fail(message) {
    this.result.ariaBusy = "false";
    fill(this.result);
    fill(this.notes);
    fill(this.error, prose(message));
  }
}
