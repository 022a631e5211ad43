// What a small rise in each parameter does to one outcome.

import { Analysis, labelled } from "./analysis.js";
import { breakable, element, fill } from "./dom.js";
import { signed } from "./format.js";

export class Slopes extends Analysis {
  constructor(root, session, about) {
    super("slopes", "Working out the gradient", session, about);
    const introduction =
      "What a rise in each parameter does, by the gradient at these settings. The rise is about a tenth of the value, " +
      `or of the slider if the value is 0. Move the slider to check a large effect.${about.draws ? " It is at one typical draw of the fit." : ""}`;
    this.build(root, introduction, labelled("Outcome", this.outcome));
  }

  question() {
    this.chosen = this.offerOutcomes((it) => !it.is_text);
    if (!this.chosen) throw new RangeError("The model has no outcome that is a number.");
    return { ...this.session.shown.state, outcome: this.chosen.name };
  }

  draw({ value, rows }, { outcome }) {
    const largest = Math.abs(rows[0]?.change ?? 0);
    const moving = rows.filter((row) => Math.abs(row.change) > 1e-9 * Math.max(largest, Math.abs(value)));
    const lines = moving.map(({ name, rise, change }) => {
      const bar = element("span", { className: change < 0 ? "falls" : "rises" });
      bar.style.width = `${(50 * Math.abs(change)) / largest}%`;
      const share = value > 0 && element("small", {}, ` ${signed((100 * change) / value, 2)}%`);
      return element(
        "tr",
        { "data-slope": name },
        element("th", { scope: "row" }, breakable(name)),
        element("td", {}, signed(rise)),
        element("td", { className: "bar" }, bar),
        element("td", {}, element("data", { value: change }, signed(change, 3)), share),
      );
    });
    const head = ["Parameter", "Rise", "", `Change in ${outcome}`].map((it) => element("th", { scope: "col" }, it));
    const idle = rows.slice(moving.length).map((row) => row.name);
    fill(
      this.result,
      lines.length > 0 && element("table", { className: "slopes" }, element("thead", {}, element("tr", {}, head)), element("tbody", {}, lines)),
      idle.length > 0 && element("p", { className: "doc" }, `No slope here: ${idle.join(", ")}.`),
    );
  }
}
