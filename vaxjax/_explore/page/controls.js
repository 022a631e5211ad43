// The column of parameters: a slider, a schedule, a choice or a tick for each.

import { breakable, byId, element, fill, offer, prose } from "./dom.js";
import { number, parsed, plain, when, words } from "./format.js";
import { alike, isSchedule, read, sizesOf, written } from "./labelled.js";

/** A slider with a box for exact values. Its range widens to hold any value, and never narrows. */
function slider(name, range, onValue, onMistake) {
  let { low, high } = range;
  const isLog = !range.step;
  const bar = element("input", { type: "range", "aria-label": name, step: range.step || 0.02 });
  const box = element("input", { type: "text", inputMode: "decimal", "aria-label": `Value of ${name}`, placeholder: "not set" });
  const ends = [element("span", { className: "end" }), element("span", { className: "end" })];
  const position = (value) => (isLog ? Math.log10(Math.max(value, low)) : value);

  function show(value) {
    if (value !== null) [low, high] = [isLog && value <= 0 ? low : Math.min(low, value), Math.max(high, value)];
    Object.assign(bar, { min: position(low), max: position(high), ariaValueText: plain(value) || "not set" });
    bar.value = position(value ?? low);
    bar.style.setProperty("--filled", `${(100 * (bar.value - bar.min)) / (bar.max - bar.min)}%`);
    [ends[0].textContent, ends[1].textContent] = [number(low, 3), number(high, 3)];
    if (!box.isEdited) box.value = plain(value);
  }

  bar.oninput = () => {
    const value = isLog ? Number((10 ** bar.value).toPrecision(3)) : Number(bar.value);
    box.isEdited = false;
    show(value);
    onValue(value);
  };
  box.oninput = () => (box.isEdited = true);
  box.onchange = () => {
    box.isEdited = false;
    try {
      onValue(parsed(box.value));
    } catch (mistake) {
      onMistake(mistake.message);
    }
  };
  return { box, show, track: element("div", { className: "track" }, ends[0], bar, ends[1]) };
}

class Control {
  constructor(name, session) {
    Object.assign(this, { name, session });
    this.error = element("p", { className: "error", role: "alert" });
    this.undo = element("button", { className: "link", "aria-label": `Reset ${name}`, hidden: true }, "Reset");
    this.undo.onclick = () => this.set(undefined, true);
    this.root = element("div", { className: "control", role: "group", "aria-label": name, "data-parameter": name });
  }

  get value() {
    const { parameters } = this.session.state;
    return Object.hasOwn(parameters, this.name) && parameters[this.name] !== null ? parameters[this.name] : this.about.value;
  }

  set(value, movesFocus = false) {
    this.say("");
    [this.wantsFocus, this.isTouched] = [movesFocus, true];
    this.session.set({ [this.name]: value });
  }

  say(message) {
    fill(this.error, prose(message));
    this.isTouched = true;
  }

  /** The elements are kept while their layout stands, so that a drag or the focus is never lost. */
  update(about, answer) {
    Object.assign(this, { about, answer });
    const { value } = this;
    const isChanged = Object.hasOwn(this.session.state.parameters, this.name);
    const layout = JSON.stringify([about.kind, about.axes, Boolean(about.rule), value?.days?.length]);
    if (layout !== this.layout) {
      this.wantsFocus ||= this.root.contains(document.activeElement);
      this.layout = layout;
      this.build();
    }
    const drawn = JSON.stringify([layout, value, isChanged, answer.origin]);
    if (drawn === this.drawn && !this.isTouched) return;
    [this.drawn, this.isTouched] = [drawn, false];
    this.undo.hidden = !isChanged;
    this.root.classList.toggle("changed", isChanged);
    if (!this.keepsRatios) this.ratios = value;
    this.show();
    if (this.wantsFocus) this.root.querySelector("input, select, button:not([hidden])")?.focus();
    this.wantsFocus = false;
  }

  build() {
    const { about, name } = this;
    const parts = about.kind === "number" ? this.numeric() : this.simple();
    const title = element("span", { className: "name" }, breakable(name), about.unit && element("small", {}, ` ${about.unit}`));
    fill(
      this.root,
      element("div", { className: "row" }, title, parts.beside),
      parts.below,
      element("p", { className: "doc" }, prose(about.doc), " ", parts.links, this.undo),
      this.error,
    );
  }

  simple() {
    const { about, name } = this;
    const label = { "aria-label": name };
    if (about.kind === "flag") {
      const tick = element("input", { type: "checkbox", ...label, onchange: () => this.set(tick.checked) });
      this.show = () => (tick.checked = this.value);
      return { beside: tick };
    }
    if (about.kind === "choice") {
      // The scenario's own value, such as a region's folder, may be none that the page can name.
      const own = about.choices.includes(about.value) ? [] : [["", about.value]];
      const select = element("select", { ...label, onchange: () => this.set(select.value || undefined) });
      this.show = () => offer(select, [...own, ...about.choices.map((it) => [it, words(it)])], this.value);
      return { beside: select };
    }
    const text = element("span", { className: "fixed" });
    this.show = () => (text.textContent = this.about.value);
    return { beside: text };
  }

  numeric() {
    const { about } = this;
    const link = (text, value) =>
      element("button", { className: "link", "aria-label": `${text}: ${this.name}`, onclick: () => this.set(value(), true) }, text);
    const { fitted } = about;
    const interval = fitted && `${number(fitted.median, 3)} (90% interval ${number(fitted.low, 3)} to ${number(fitted.high, 3)})`;
    const fit = fitted && element("p", { className: "fixed" }, `Fitted${fitted.what}: ${interval}`);
    this.sizes = sizesOf(about);
    this.show = () => {};
    if (about.rule) {
      const links = !fitted && link("Use one value", () => about.range.low);
      return { below: [fit, element("p", { className: "fixed" }, prose(about.rule))], links };
    }
    if (isSchedule(this.value)) {
      const links = [link("Add a change", () => this.extended())];
      links.push(fitted ? link("Use the fit", () => null) : link("Use one value", () => this.value.values[0]));
      return { below: [fit, this.pickers(), this.scheduleEditor()], links };
    }
    if (fitted) {
      const start = () => ({ days: [fitted.after], values: [fitted.start] });
      return { below: fit, links: about.schedulable && fitted.start !== null && link("Change after the data", start) };
    }
    const hint = element("p", { className: "fixed" });
    const set = (mean) => this.setMean((ratios) => written(ratios, this.sizes, this.chosen, mean), mean);
    const { box, track, show } = slider(this.name, about.range, set, (message) => this.say(message));
    this.show = () => {
      const { mean, mixed } = read(this.value, this.sizes, this.chosen);
      show(mean);
      if (mean === null && this.about.follows) box.placeholder = "follows";
      hint.textContent = mixed ? `The mean of ${mixed} values, which move in proportion.` : "";
    };
    const scheduled = () => this.extended({ days: [Math.max(this.answer.span[0], 0)], values: [this.value ?? about.range.low] });
    return { beside: box, below: [this.pickers(), track, hint], links: about.schedulable && link("Vary over time", scheduled) };
  }

  /** Values that pass through 0 would lose their ratios, so those from before are kept. */
  setMean(change, mean) {
    const value = change(this.ratios);
    this.keepsRatios = mean === 0 && !isSchedule(value);
    if (!this.keepsRatios) this.ratios = value;
    this.set(value);
  }

  pickers() {
    if (this.chosen?.length !== this.sizes.length) this.chosen = this.sizes.map(() => -1);
    const selects = this.about.axes.map(([axis, labels], rank) => {
      const select = element("select", { "aria-label": `${axis} for ${this.name}` });
      offer(select, [["-1", `every ${axis}`], ...labels.map((it, at) => [String(at), it])], String(this.chosen[rank]));
      this.chosen[rank] = Number(select.value);
      select.onchange = () => {
        [this.chosen[rank], this.ratios, this.keepsRatios] = [Number(select.value), this.value, false];
        this.show();
      };
      return select;
    });
    return selects.length > 0 && element("div", { className: "pickers" }, selects);
  }

  extended(schedule = this.value) {
    const [last, end] = [schedule.days.at(-1), this.answer.span[1]];
    const day = last + Math.max(1, Math.round(end > last ? (end - last) / 3 : 14));
    return { ...schedule, days: [...schedule.days, day], values: [...schedule.values, schedule.values.at(-1)] };
  }

  scheduleEditor() {
    const rows = this.value.days.map((_, at) => this.scheduleRow(at));
    const linear = element("input", { type: "checkbox", onchange: () => this.set({ ...this.value, linear: linear.checked }) });
    this.show = () => {
      linear.checked = Boolean(this.value.linear);
      for (const row of rows) row.show();
    };
    const head = element("div", { className: "knot head", "aria-hidden": "true" }, ["From day", "", "Value"].map((it) => element("span", {}, it)));
    return [
      element("div", { className: "schedule" }, head, rows.map((row) => row.root)),
      element("label", { className: "doc" }, linear, " Join with straight lines"),
    ];
  }

  scheduleRow(at) {
    const name = `${this.name}, change ${at + 1}`;
    const set = (mean) => {
      const values = this.value.values.with(at, written(this.value.values[at], this.sizes, this.chosen, mean));
      this.set({ ...this.value, values: alike(values, this.sizes) });
    };
    const { box, track, show } = slider(name, this.about.range, set, (message) => this.say(message));
    const day = element("input", { type: "text", inputMode: "decimal", "aria-label": `Day of ${name}` });
    day.onchange = () => {
      try {
        this.set({ ...this.value, days: this.value.days.with(at, parsed(day.value)) });
      } catch (mistake) {
        this.say(mistake.message);
      }
    };
    const remove = element("button", { className: "link", "aria-label": `Remove ${name}`, disabled: this.value.days.length < 2 }, "×");
    remove.onclick = () =>
      this.set({ ...this.value, days: this.value.days.toSpliced(at, 1), values: this.value.values.toSpliced(at, 1) }, true);
    return {
      root: element("div", { className: "knot" }, day, track, box, remove),
      show: () => {
        if (document.activeElement !== day) day.value = plain(this.value.days[at]);
        day.title = when(this.value.days[at], this.answer.origin);
        show(read(this.value.values[at], this.sizes, this.chosen).mean);
      },
    };
  }
}

export class Controls {
  constructor(order, session) {
    this.session = session;
    this.all = new Map(order.map((name) => [name, new Control(name, session)]));
    fill(byId("controls"), [...this.all.values()].map((control) => control.root));
    byId("find").oninput = ({ target }) => {
      for (const { root, name, about } of this.all.values()) {
        root.hidden = !words(`${name} ${about.doc}`).toLowerCase().includes(words(target.value).trim().toLowerCase());
      }
    };
  }

  /** An answer that the sliders have already left behind must not move them back. */
  update() {
    const { answer } = this.session.shown;
    if (this.session.isCurrent) for (const about of answer.controls) this.all.get(about.name).update(about, answer);
  }

  refuse(name, message) {
    const control = this.all.get(name);
    control.say(`${message} The change was not made.`);
    control.error.scrollIntoView({ block: "nearest" });
  }

  clear() {
    for (const control of this.all.values()) control.say("");
  }
}
