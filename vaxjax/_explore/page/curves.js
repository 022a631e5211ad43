// The plots over time. Each is built once, and is then only given new numbers.

import { byId, element, fill, prose, swatch } from "./dom.js";
import { DAY_MS, SHARE, number, short, unpacked, when } from "./format.js";
import { Canvas, GREY, INK, clamped, colour, field, figure, nearest, shortTicks, source } from "./plot.js";

const PINNED = "#8a94a3";

function read(panel, colours) {
  const numbers = (text) => text && unpacked(text).map((it) => (Number.isFinite(it) ? it : NaN));
  const lines = (panel?.lines ?? []).map((line) => ({
    label: line.label,
    colour: colours.get(line.label) ?? colour(0, 1),
    values: numbers(line.values),
    low: numbers(line.low),
    high: numbers(line.high),
  }));
  return { days: panel ? [...unpacked(panel.days)] : [], lines };
}

/** A round number at or above `size`. */
function roundUp(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12].find((it) => it * power >= size);
}

class Chart {
  constructor(name, isDated) {
    const plot = figure({ x_axis_type: isDated ? "datetime" : "linear" });
    [this.bands, this.lines, this.pins] = [0, 0, 0].map(() => source("x", "y", "colour"));
    this.data = source("x", "observed", "median");
    const drawn = { xs: field("x"), ys: field("y") };
    plot.patches({ ...drawn, source: this.bands, fill_color: field("colour"), fill_alpha: 0.18, line_color: null });
    plot.multi_line({ ...drawn, source: this.pins, line_color: field("colour"), line_width: 1.6, line_dash: "dashed" });
    plot.line({ x: field("x"), y: field("median"), source: this.data, line_color: INK, line_alpha: 0.5, line_dash: "dotted" });
    plot.multi_line({ ...drawn, source: this.lines, line_color: field("colour"), line_width: 2.2, line_join: "round" });
    plot.scatter({ x: field("x"), y: field("observed"), source: this.data, size: 4.5, fill_color: INK, line_color: null });
    if (name === "rt") plot.add_layout(new Bokeh.Span({ location: 1, dimension: "width", line_color: GREY, line_alpha: 0.7 }));
    const [[across], [up]] = [plot.xaxes, plot.yaxes];
    up.setv({ axis_line_color: null, major_tick_line_color: null, major_tick_out: 0 });
    up.ticker.desired_num_ticks = across.ticker.desired_num_ticks = 4;
    this.tick = (it) => (this.isShare ? `${short(100 * it)}%` : short(it));
    shortTicks(up, this.tick);
    if (isDated) across.formatter = new Bokeh.DatetimeTickFormatter({ days: "%d %b", months: "%b %Y", years: "%Y", context: null });
    else shortTicks(across, (it) => (it ? number(it) : "Day 0"));
    this.canvas = new Canvas(plot, {
      label: `${name} over time. The arrow keys read its values.`,
      onPoint: (x) => this.point(nearest(this.now.days.map(this.across), x)),
      onStep: (step) => this.point(clamped((this.at ?? 0) + step, this.now.days.length)),
    });
    this.caption = element("figcaption");
    this.root = element("figure", { "data-curve": name }, this.caption, this.canvas.root);
  }

  update(panel, answer, pinned, colours) {
    const place = (origin) => (day) => (answer.origin ? Date.parse(origin ?? answer.origin) + day * DAY_MS : day);
    const pin = pinned?.panels.find((it) => it.name === panel.name && it.title === panel.title && it.unit === panel.unit);
    Object.assign(this, { origin: answer.origin, across: place(answer.origin), now: read(panel, colours), before: read(pin, colours) });
    this.before.lines = this.before.lines.filter((line) => this.now.lines.some((it) => it.label === line.label));
    const columns = (x, lines, y, tint) => ({ x: lines.map(() => x), y: lines.map(y), colour: lines.map(tint) });
    const [x, { lines }] = [this.now.days.map(this.across), this.now];
    this.pinnedX = this.before.days.map(place(pinned?.origin));
    this.lines.data = columns(x, lines, (it) => it.values, (it) => it.colour);
    this.give(this.pins, columns(this.pinnedX, this.before.lines, (it) => it.values, (it) => (lines.length > 1 ? it.colour : PINNED)));
    const outline = (it) => [...it.low, ...it.high.toReversed()];
    this.give(this.bands, columns([...x, ...x.toReversed()], lines.filter((it) => it.low), outline, (it) => it.colour));
    const [days, observed, median] = ["days", "observed", "median"].map((it) => [...unpacked(panel.data?.[it] ?? "")]);
    this.give(this.data, { x: days.map(this.across), observed, median });
    const { x_range } = this.canvas.plot;
    x_range.setv({ start: this.across(answer.span[0]), end: this.across(answer.span[1]) });
    const caption = JSON.stringify([panel.title, panel.unit, panel.doc, panel.note, lines.map((it) => it.label)]);
    const isNew = caption !== this.captioned;
    this.isShare = panel.unit.startsWith(SHARE);
    const drawn = [...lines.flatMap((it) => (it.high ? [it.low, it.high] : [it.values])), ...this.before.lines.map((it) => it.values)];
    this.scale([...drawn, observed], isNew, panel.name);
    if (isNew) {
      const more = element("span", { className: "doc", title: panel.doc }, prose([panel.note, panel.doc].join(" ").trim()));
      fill(this.caption, element("b", {}, panel.title), element("small", {}, ` ${panel.unit}`), more);
    }
    this.captioned = caption;
    this.canvas.hide();
  }

  /** Even an empty layer takes time to paint. */
  give(layer, data) {
    layer.data = data;
    for (const it of this.canvas.plot.renderers) if (it.data_source === layer) it.visible = data.x.length > 0;
  }

  /** The axis holds still while it can, so that it is the curve that is seen to move. */
  scale(columns, isNew, name) {
    let [least, most] = [0, name === "rt" ? 1 : 0];
    for (const column of columns) for (const it of column) [least, most] = [it < least ? it : least, it > most ? it : most];
    const range = this.canvas.plot.y_range;
    const end = !isNew && most <= range.end && most > range.end / 4 ? range.end : most > 0 ? roundUp(1.04 * most) : least < 0 ? 0 : 1;
    range.setv({ start: least < -1e-3 * most ? -roundUp(-least) : 0, end });
    const ticks = [range.start, end].map((it) => this.tick(Number((it / 5).toPrecision(1))));
    this.canvas.trustTicks(ticks.every((it) => it.length <= 6));
  }

  point(at) {
    this.at = at;
    const x = this.across(this.now.days[at]);
    const text = (value) => (this.isShare && !Number.isNaN(value) ? `${number(100 * value)}%` : number(value));
    const cell = (content) => element("td", {}, content);
    const isPinnedHere = x >= this.pinnedX[0] && x <= this.pinnedX.at(-1);
    const rows = this.now.lines.map((line) => {
      const pinned = isPinnedHere && this.before.lines.find((it) => it.label === line.label);
      return element(
        "tr",
        {},
        cell([swatch(line.colour), line.label]),
        cell(element("b", {}, text(line.values[at]))),
        line.low && cell(`${text(line.low[at])} to ${text(line.high[at])}`),
        pinned && cell(`pinned ${text(pinned.values[nearest(this.pinnedX, x)])}`),
      );
    });
    const { x: places, observed } = this.data.data;
    const near = nearest(places, x);
    if (Math.abs(places[near] - x) <= this.across(3.5) - this.across(0)) {
      rows.push(element("tr", {}, cell([swatch(INK, "dot"), "Reported"]), cell(text(observed[near]))));
    }
    this.canvas.point(x, null, element("b", {}, when(this.now.days[at], this.origin)), element("table", {}, rows));
  }
}

const charts = new Map();

export function drawCurves({ answer, view }, pinned) {
  const labels = [...new Set(answer.panels.flatMap((panel) => panel.lines.map((line) => line.label)))].filter(Boolean);
  const colours = new Map(labels.map((label, at) => [label, colour(at, labels.length)]));
  if (labels.length > 1) colours.set("", INK);
  const isComparable = pinned && pinned.view.by === view.by && pinned.view.label === view.label;
  const keys = answer.panels.map((panel) => JSON.stringify([panel.name, Boolean(answer.origin), panel.unit]));
  for (const [key, chart] of charts) {
    if (keys.includes(key)) continue;
    chart.canvas.remove();
    chart.root.remove();
    charts.delete(key);
  }
  answer.panels.forEach((panel, at) => {
    const isNew = !charts.has(keys[at]);
    if (isNew) charts.set(keys[at], new Chart(panel.name, Boolean(answer.origin)));
    const chart = charts.get(keys[at]);
    const there = byId("charts").children[at] ?? null;
    if (there !== chart.root) byId("charts").insertBefore(chart.root, there);
    chart.update(panel, answer, isComparable ? pinned.answer : null, colours);
    if (isNew) chart.canvas.mount();
  });
  const data = answer.panels.find((panel) => panel.data)?.data;
  const hasBand = answer.panels.some((panel) => panel.lines[0].low);
  const keyed = [
    ...labels.map((label) => [swatch(colours.get(label)), label]),
    !labels.length && (pinned || answer.draws > 0) && [swatch(colour(0, 1)), answer.draws ? "Median" : "Now"],
    hasBand && [swatch(colour(0, 1), "band"), "90% interval"],
    pinned && [swatch(PINNED, "dashed"), "Pinned"],
    data && [swatch(INK, "dot"), data.title],
    data && [swatch(GREY, "dotted"), "The fit to those reports"],
  ];
  fill(byId("legend"), keyed.filter(Boolean).map((it) => element("li", {}, it)));
}
