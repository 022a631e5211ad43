// Joins the parts of the page.

import { Controls } from "./controls.js";
import { drawCurves } from "./curves.js";
import { byId, element, fill, offer, paragraphs, progress, prose, refill } from "./dom.js";
import { parsed } from "./format.js";
import { OutcomeMap } from "./map.js";
import { drawOutcomes } from "./outcomes.js";
import { Session, ask } from "./session.js";
import { Slopes } from "./slopes.js";
import { Target } from "./target.js";

Bokeh.set_log_level("warn");
const about = await (await fetch("api/about")).json();
const session = new Session({ onAnswer: draw, onRefusal: refuse });
const controls = new Controls(about.order, session);
const analyses = {
  map: new OutcomeMap(byId("map"), session, about),
  slopes: new Slopes(byId("slopes"), session, about),
  target: new Target(byId("target"), session, about),
};
let tab = "curves";

function draw() {
  const { shown, pinned } = session;
  if (!shown) return;
  const { answer } = shown;
  const tag = answer.synthetic && element("span", { className: "tag" }, "synthetic data");
  refill(byId("context"), answer.synthetic, () => [element("b", {}, "vaxjax"), ` ${about.title === about.model ? "explorer" : about.model} `, tag]);
  controls.update();
  drawOutcomes(shown, pinned);
  drawOptions(answer);
  if (tab === "curves") drawCurves(shown, pinned);
  else analyses[tab].update();
  fill(byId("trouble"), !answer.trusted && "The fit did not converge, so these results are not to be trusted.");
  refill(byId("cautions"), answer.cautions, () => paragraphs(answer.cautions));
  refill(byId("notes"), answer.notes, () => paragraphs(answer.notes, "li"));
}

function refuse(message, { name, isDays }) {
  if (name) controls.refuse(name, message);
  else fill(byId(isDays ? "days-error" : "trouble"), prose(message));
}

function drawOptions({ axes, span, readable, compartments, curves }) {
  const { by, label } = session.view;
  const labels = axes.find(([axis]) => axis === by)?.[1] ?? [];
  offer(byId("by"), [["", "total"], ...axes.map(([axis]) => [axis])], by);
  offer(byId("label"), [["", "all"], ...labels.map((it) => [it])], label);
  [byId("by-field").hidden, byId("label-field").hidden] = [!axes.length, !labels.length];
  if (document.activeElement !== byId("days")) byId("days").value = session.state.days ?? span[1];
  const choices = byId("choices");
  refill(choices, readable, () => {
    const tick = (name) => element("label", {}, element("input", { type: "checkbox", value: name }), name);
    const group = (title, names) => names.length > 0 && element("fieldset", {}, element("legend", {}, title), names.map(tick));
    const others = readable.filter((it) => !compartments.includes(it));
    return [group("Counts and series", others), group("Compartments", compartments)];
  });
  for (const it of choices.querySelectorAll("input")) it.checked = (session.view.curves ?? curves).includes(it.value);
}

function openTab(name) {
  analyses[tab]?.stop();
  tab = name;
  for (const it of document.querySelectorAll("[role=tab]")) {
    const isOpen = it.id === `tab-${name}`;
    Object.assign(it, { ariaSelected: String(isOpen), tabIndex: isOpen ? 0 : -1 });
    byId(it.getAttribute("aria-controls")).hidden = !isOpen;
  }
  draw();
}

async function save(folder) {
  const stop = progress(byId("saved"), "Saving");
  const answer = await ask("save", { ...session.state, folder });
  stop();
  if (answer.error) return refuse(answer.error, {});
  const close = element("button", { className: "link", onclick: () => fill(byId("saved")) }, "Close");
  const [path, command] = [answer.path, answer.command].map((it) => element("code", {}, it));
  fill(byId("saved"), element("p", {}, "Saved as ", path, ". To replay it: ", command, " ", close), paragraphs(answer.notes));
  byId("saved").scrollIntoView({ block: "nearest" });
}

document.querySelectorAll("[role=tab]").forEach((it, at, all) => {
  it.onclick = () => openTab(it.getAttribute("aria-controls"));
  it.onkeydown = ({ key }) => {
    const next = all[(at + all.length + { ArrowLeft: -1, ArrowRight: 1 }[key]) % all.length];
    next?.focus();
    next?.click();
  };
});
byId("pin").onclick = () => session.pin(true);
byId("unpin").onclick = () => {
  session.pin(false);
  byId("pin").focus();
};
byId("reset").onclick = () => {
  controls.clear();
  fill(byId("days-error"));
  session.go({ parameters: {}, days: null });
};
byId("save-file").onclick = () => save(false);
byId("save-folder").onclick = () => save(true);
byId("by").onchange = ({ target }) => session.look({ by: target.value || null, label: null });
byId("label").onchange = ({ target }) => session.look({ label: target.value || null });
byId("running-totals").onchange = ({ target }) => session.look({ running_totals: target.checked });
byId("choose").onclick = ({ target }) => {
  byId("choices").hidden = !byId("choices").hidden;
  target.ariaExpanded = String(!byId("choices").hidden);
};
byId("choices").onchange = ({ target }) => {
  const others = (session.view.curves ?? session.shown.answer.curves).filter((it) => it !== target.value);
  session.look({ curves: target.checked ? [target.value, ...others] : others });
};
byId("days").onchange = ({ target }) => {
  try {
    fill(byId("days-error"));
    session.go({ ...session.state, days: parsed(target.value) });
  } catch (mistake) {
    fill(byId("days-error"), mistake.message);
  }
};

byId("title").textContent = about.title.replaceAll("`", "");
document.title = `${about.model} · vaxjax explorer`;
openTab("curves");
session.refresh();
