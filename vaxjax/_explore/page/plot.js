// What the curves and the map share: a quiet Bokeh figure, colours, and a cursor that pointer and keys move.

import { byId, element, fill } from "./dom.js";
import { short } from "./format.js";

export const INK = "#1c2430";
export const GREY = "#5d6877";
// Okabe and Ito's palette, as in the reports, and then more for long lists of labels.
const DISTINCT = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933", "#882255", "#44AA99"];
export const VIRIDIS = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725"];

export function shade(share) {
  const place = Math.min(Math.max(share, 0), 1) * (VIRIDIS.length - 1);
  const at = Math.min(Math.floor(place), VIRIDIS.length - 2);
  const channel = (hex, start) => parseInt(hex.slice(start, start + 2), 16);
  const mixed = [1, 3, 5].map((it) => channel(VIRIDIS[at], it) * (at + 1 - place) + channel(VIRIDIS[at + 1], it) * (place - at));
  return `#${mixed.map((it) => Math.round(it).toString(16).padStart(2, "0")).join("")}`;
}

export const colour = (at, count) => (count <= DISTINCT.length ? DISTINCT[at] : shade((0.9 * at) / (count - 1)));

export const field = (name) => ({ field: name });

export function source(...names) {
  return new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
}

export function shortTicks(axis, text = short) {
  axis.formatter = Object.assign(new Bokeh.BasicTickFormatter(), { doFormat: (ticks) => ticks.map((it) => text(it)) });
}

export function figure(options) {
  const ranges = { x_range: new Bokeh.Range1d({ start: 1, end: 2 }), y_range: new Bokeh.Range1d({ start: 1, end: 2 }) };
  const frame = { tools: [], toolbar_location: null, sizing_mode: "stretch_both", outline_line_color: null };
  const borders = { min_border_left: 56, min_border_right: 14, min_border_top: 8, min_border_bottom: 26 };
  const made = Bokeh.Plotting.figure({ ...ranges, ...frame, ...borders, ...options });
  for (const axis of [...made.xaxes, ...made.yaxes]) {
    axis.setv({ major_label_text_color: GREY, major_label_text_font: "system-ui, sans-serif", major_label_text_font_size: "11px" });
    axis.setv({ minor_tick_line_color: null, major_tick_line_color: "#b8c0cc", major_tick_in: 0, axis_line_color: "#b8c0cc" });
  }
  made.xgrid.visible = false;
  made.ygrid.grid_line_color = "#e9edf2";
  return made;
}

/** The place of a figure. `onPoint` gets data coordinates, and `onStep` the arrow keys as steps across and up. */
export class Canvas {
  constructor(plot, { label, onPoint, onStep }) {
    this.plot = plot;
    this.tip = element("div", { className: "tip", role: "status", hidden: true });
    this.mark = element("div", { className: "mark", hidden: true });
    this.inner = element("div", { className: "inner", inert: true });
    this.root = element("div", { className: "canvas", tabIndex: 0, role: "application", "aria-label": label }, this.inner, this.mark, this.tip);
    this.root.onpointermove = this.root.onpointerdown = (event) => {
      if (!this.view) return;
      const { left, top } = this.root.getBoundingClientRect();
      const { x_scale, y_scale, bbox } = this.view.frame;
      const [x, y] = [event.clientX - left, event.clientY - top];
      if (bbox.contains(x, y)) onPoint(x_scale.invert(x), y_scale.invert(y));
      else this.hide();
    };
    this.root.onpointerleave = (event) => event.pointerType === "touch" || this.hide();
    this.root.onblur = () => this.hide();
    this.root.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
      if (event.key === "Escape") this.hide();
      if (!step || !this.view) return;
      event.preventDefault();
      onStep(...step.map((it) => it * (event.shiftKey ? 10 : 1)));
    });
  }

  async mount() {
    this.view = await Bokeh.Plotting.show(this.plot, this.inner);
    if (this.isRemoved) this.remove();
  }

  /** Bokeh measures every tick at every repaint, which doubles its cost. Ticks that `fit` the border need none of it. */
  trustTicks(fit) {
    for (const { layout } of this.view?.axis_views ?? []) {
      if (fit) layout.has_size_changed = () => false;
      else delete layout.has_size_changed;
    }
  }

  remove() {
    this.isRemoved = true;
    this.view?.remove();
    this.plot.document?.clear();
  }

  /** Without `y`, the mark is a line from top to bottom. */
  point(x, y, ...content) {
    const { x_scale, y_scale, bbox } = this.view.frame;
    const [left, top] = [x_scale.compute(x), y === null ? bbox.top : y_scale.compute(y)];
    fill(this.tip, ...content);
    this.tip.hidden = this.mark.hidden = false;
    this.mark.classList.toggle("spot", y !== null);
    Object.assign(this.mark.style, { left: `${left}px`, top: `${top}px`, height: y === null ? `${bbox.height}px` : "" });
    // It leans outwards, to hide as little of its own plot as it can, and stays on the stage.
    const [own, stage] = [this.root, byId("stage")].map((it) => it.getBoundingClientRect());
    const [width, height] = [this.tip.offsetWidth, this.tip.offsetHeight];
    const [least, most] = [stage.left - own.left, stage.right - own.left - width - 16];
    const sides = left > own.width / 2 ? [left + 12, left - width - 12] : [left - width - 12, left + 12];
    const beside = sides.find((it) => it >= least && it <= most) ?? Math.max(least, Math.min(left, most));
    const lowest = Math.min(stage.bottom, innerHeight) - own.top - height - 4;
    Object.assign(this.tip.style, { left: `${beside}px`, top: `${Math.min(top, lowest)}px` });
  }

  hide() {
    this.tip.hidden = this.mark.hidden = true;
  }
}

export const nearest = (values, wanted) =>
  values.reduce((best, value, at) => (Math.abs(value - wanted) < Math.abs(values[best] - wanted) ? at : best), 0);

export const clamped = (at, length) => Math.min(Math.max(at, 0), length - 1);
