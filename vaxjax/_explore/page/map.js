// An outcome over two parameters. Choosing a cell moves the sliders there.

import { Analysis, SpanField, changesFor, labelled } from "./analysis.js";
import { element, fill, swatch } from "./dom.js";
import { number } from "./format.js";
import { isSchedule, indices, read, sizesOf } from "./labelled.js";
import { Canvas, INK, VIRIDIS, clamped, colour, field, figure, nearest, shade, shortTicks, source } from "./plot.js";

const BLANK = "#e9edf2";

/** Where the cell around each of these values starts, and where the last ends. */
function edges(values, isLog) {
  const between = (one, other) => (isLog ? Math.sqrt(one * other) : (one + other) / 2);
  return [values[0], ...values.slice(1).map((it, at) => between(it, values[at])), values.at(-1)];
}

function colouring({ values, labels }) {
  const blank = values.includes(null) && element("li", {}, swatch(BLANK, "block"), "no value");
  if (labels.length) {
    const tint = (label) => colour(labels.indexOf(label), labels.length);
    return { tint, key: [labels.map((it) => element("li", {}, swatch(tint(it), "block"), it)), blank] };
  }
  const known = values.filter((it) => it !== null);
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const bar = element("span", { className: "colour-bar" });
  bar.style.background = `linear-gradient(to right, ${VIRIDIS})`;
  const key = known.length > 0 && element("li", {}, number(least), bar, number(most));
  return { tint: (value) => shade((value - least) / (most - least || 1)), key: [key, blank] };
}

export class OutcomeMap extends Analysis {
  constructor(root, session, about) {
    super("map", "Drawing the map", session, about);
    this.spans = [new SpanField("Across"), new SpanField("Up")];
    const basis = about.draws ? " It is at one typical draw of the fit." : "";
    const introduction = `An outcome over two parameters. Click the map, or use the arrow keys and Enter, to go to a point.${basis}`;
    this.build(root, introduction, labelled("Outcome", this.outcome), this.spans.map((it) => it.root));
  }

  question() {
    const { numbers, about, session } = this;
    const { outcomes } = session.shown.answer;
    this.chosen = this.offerOutcomes(() => true, outcomes.find((it) => it.is_text)?.name);
    const free = numbers.filter((it) => !it.rule && !isSchedule(it.value));
    const names = [...free, ...numbers].map((it) => it.name).concat(numbers.flatMap((it) => it.entries));
    const usual = [...new Set([...about.swept.filter((it) => names.includes(it)), ...names])];
    this.spans.forEach((it, at) => it.update(numbers, usual[at]));
    if (usual.length < 2 || !this.chosen) throw new RangeError("A map needs an outcome, and two parameters that are free to move.");
    const [x, y] = this.spans.map((it) => it.span);
    this.markHere();
    // The map does not depend on where its own two sliders are.
    const others = Object.entries(session.shown.state.parameters).filter(([name]) => name !== x.name && name !== y.name);
    return { ...session.shown.state, parameters: Object.fromEntries(others), outcome: this.chosen.name, x, y };
  }

  markHere() {
    const [x, y] = this.spans.map(({ control, select }) => {
      const [sizes, at] = [sizesOf(control), control.entries.indexOf(select.value)];
      const found = !isSchedule(control.value) && read(control.value, sizes, at < 0 ? sizes.map(() => -1) : indices(at, sizes));
      return found && !found.mixed ? (found.mean ?? NaN) : NaN;
    });
    if (this.here) this.here.data = { x: [x], y: [y] };
  }

  draw(answer, question) {
    const { x, y, values, log } = answer;
    const [across, up] = [edges(x, log[0]), edges(y, log[1])];
    const { tint, key } = colouring(answer);
    const plot = figure({ x_axis_type: log[0] ? "log" : "linear", y_axis_type: log[1] ? "log" : "linear" });
    plot.x_range.setv({ start: x[0], end: x.at(-1) });
    plot.y_range.setv({ start: y[0], end: y.at(-1) });
    for (const axis of [...plot.xaxes, ...plot.yaxes]) shortTicks(axis);
    const side = (limits, offset, isUp) => values.map((_, at) => limits[offset + (isUp ? Math.floor(at / x.length) : at % x.length)]);
    const tints = values.map((it) => (it === null ? BLANK : tint(it)));
    const cells = { left: side(across, 0), right: side(across, 1), bottom: side(up, 0, true), top: side(up, 1, true) };
    plot.quad({ ...cells, fill_color: tints, line_color: tints });
    this.here = source("x", "y");
    plot.scatter({ x: field("x"), y: field("y"), source: this.here, size: 13, fill_color: "white", line_color: INK, line_width: 2.5 });
    this.markHere();

    let [column, row] = [nearest(x, this.here.data.x[0]), nearest(y, this.here.data.y[0])];
    const point = (...cell) => {
      [column, row] = cell;
      const value = values[row * x.length + column];
      const lines = [`${question.x.name} ${number(x[column])}`, `${question.y.name} ${number(y[row])}`];
      const title = `${question.outcome} ${typeof value === "string" ? value : number(value)}`;
      canvas.point(x[column], y[row], element("b", {}, title), lines.map((it) => element("div", {}, it)));
    };
    this.canvas?.remove();
    const canvas = (this.canvas = new Canvas(plot, {
      label: `Map of ${question.outcome}. The arrow keys move, and Enter goes to the point.`,
      onPoint: (left, top) => point(nearest(x, left), nearest(y, top)),
      onStep: (right, higher) => point(clamped(column + right, x.length), clamped(row + higher, y.length)),
    }));
    const go = () => {
      if (!canvas.tip.hidden) this.session.set(changesFor(this.numbers, [[question.x.name, x[column]], [question.y.name, y[row]]]));
    };
    canvas.root.onclick = go;
    canvas.root.addEventListener("keydown", (event) => event.key === "Enter" && go());
    const title = element("li", {}, element("b", {}, question.outcome), element("small", {}, this.chosen.unit));
    const names = [element("span", { className: "up" }, question.y.name), canvas.root, element("span", { className: "across" }, question.x.name)];
    fill(
      this.result,
      element("ul", { className: "legend" }, title, key, element("li", {}, swatch(INK, "ring"), "the sliders now")),
      element("div", { className: "map" }, names),
    );
    canvas.mount();
  }
}
