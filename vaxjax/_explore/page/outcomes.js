// The outcomes, and how each differs from the pinned run's.

import { breakable, byId, element, prose, refill } from "./dom.js";
import { number, signed } from "./format.js";
import { isSchedule } from "./labelled.js";

const shown = (value) => (typeof value === "string" ? value : value === null ? "undefined" : number(value));

function difference(now, before) {
  if (now.value === before.value) return "as pinned";
  if (typeof now.value !== "number" || typeof before.value !== "number") return `pinned: ${shown(before.value)}`;
  const change = now.value - before.value;
  const share = before.value > 0 ? ` (${signed((100 * change) / before.value, 2)}%)` : "";
  return [element("b", {}, signed(change) + share), " ", element("span", {}, `from ${shown(before.value)}`)];
}

function card(outcome, before) {
  const { name, value, low, high, unit, doc, why } = outcome;
  const isSame = before?.value === value;
  return [
    element("dt", {}, breakable(name)),
    element("dd", { className: value === null ? "amount undefined" : "amount" }, element("data", { value: value ?? "" }, shown(value)), value !== null && element("small", {}, ` ${unit}`)),
    low !== null && low !== high && element("dd", { className: "interval" }, `90% interval ${number(low)} to ${number(high)}`),
    before && !(isSame && value === null) && element("dd", { className: isSame ? "doc" : "difference" }, difference(outcome, before)),
    element("dd", { className: "doc meaning" }, prose(value === null && why ? `Because ${why}.` : doc)),
  ];
}

/** The settings of the pinned run that the page has left. */
function departures(now, pinned) {
  const text = (it) => (it.rule ? "a rule" : isSchedule(it.value) ? "a schedule" : Array.isArray(it.value) ? "by label" : typeof it.value === "number" ? number(it.value) : String(it.value ?? "not set"));
  const set = { ...now.state.parameters, ...pinned.state.parameters };
  const differing = pinned.answer.controls.filter(
    (it, at) => Object.hasOwn(set, it.name) && JSON.stringify(it.value) !== JSON.stringify(now.answer.controls[at].value),
  );
  const days = pinned.answer.span[1] !== now.answer.span[1] ? [`last day ${pinned.answer.span[1]}`] : [];
  return [...differing.map((it) => `${it.name} ${text(it)}`), ...days];
}

export function drawOutcomes(now, pinned) {
  const { outcomes, draws, rough } = now.answer;
  const before = (name) => pinned?.answer.outcomes.find((it) => it.name === name);
  const [list, names] = [byId("outcomes"), outcomes.map((it) => it.name)];
  refill(list, names, () => names.map((name) => element("div", { className: "outcome", "data-outcome": name })));
  outcomes.forEach((it, at) => refill(list.children[at], [it, before(it.name)], () => card(it, before(it.name))));
  // Other draws would pass for an effect, until the full answer comes.
  list.classList.toggle("provisional", Boolean(pinned) && pinned.answer.rough !== rough && draws > 0);
  byId("basis").textContent = draws ? `means of ${rough ? "the first " : ""}${number(draws)} draws` : "";
  byId("pinned").hidden = byId("unpin").hidden = !pinned;
  if (pinned) {
    const differing = departures(now, pinned);
    byId("pinned").textContent = differing.length ? `The pinned run has ${differing.join(", ")}.` : "Pinned. Move a slider to compare.";
  }
}
