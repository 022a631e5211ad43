// The value of one parameter at which an outcome meets a target.

import { Analysis, SpanField, changesFor, labelled, numberBox } from "./analysis.js";
import { element, fill } from "./dom.js";
import { number, parsed } from "./format.js";
import { isSchedule } from "./labelled.js";

export class Target extends Analysis {
  constructor(root, session, about) {
    super("target", "Solving", session, about);
    [this.over, this.equals] = [new SpanField("by changing"), numberBox("Target")];
    this.now = element("small");
    const goal = element("div", { className: "span" }, labelled("Make", this.outcome), labelled("equal", this.equals), this.now);
    const introduction = "The value of one parameter that brings an outcome to a target, with the others as they are.";
    this.build(root, introduction, goal, this.over.root, element("button", { className: "primary" }, "Solve"));
    this.form.addEventListener("submit", () => this.equals.value || this.equals.focus());
  }

  question() {
    const chosen = this.offerOutcomes((it) => !it.is_text);
    this.over.update(this.numbers, this.numbers.find((it) => it.value !== null && !isSchedule(it.value))?.name);
    if (!chosen || !this.over.control) throw new RangeError("A target needs an outcome, and a parameter that is free to move.");
    this.now.textContent = `${chosen.unit} (now ${number(chosen.value)})`;
    if (!this.equals.value) return null;
    const [{ state }, over] = [this.session.shown, this.over.span];
    const others = Object.entries(state.parameters).filter(([name]) => name !== over.name);
    return { ...state, parameters: Object.fromEntries(others), outcome: chosen.name, equals: parsed(this.equals.value), over };
  }

  draw({ value, low, high, ends, draws, jumps }, { outcome, equals, over }) {
    const range = `From ${over.name} ${number(over.low)} to ${number(over.high)}, ${outcome} goes from ${number(ends[0])} to ${number(ends[1])}.`;
    const spread = draws > 1 ? `That is the median of ${draws} draws, with a 90% interval of ${number(low)} to ${number(high)}. ` : "";
    const go = element("button", { onclick: () => this.session.set(changesFor(this.numbers, [[over.name, value]])) }, "Go to this value");
    const found =
      value === null
        ? `No value of ${over.name} in this range gives ${outcome} of ${number(equals)}.`
        : [`${outcome} ${jumps ? "jumps past" : "reaches"} ${number(equals)} when ${over.name} is `, element("data", { value }, number(value)), "."];
    fill(this.result, element("p", { className: "finding" }, found), element("p", { className: "introduction" }, spread + range), value !== null && go);
  }
}
