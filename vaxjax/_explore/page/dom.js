// Elements are built from nodes and never from markup, so that users' labels stay text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") made.setAttribute(name, value);
    else made[name] = value;
  }
  fill(made, ...children);
  return made;
}

export function fill(parent, ...children) {
  parent.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
}

/** As `fill`, unless `place` already shows this `content`. A page that changes less is redrawn sooner. */
export function refill(place, content, build) {
  const key = JSON.stringify(content);
  if (place.filledWith !== key) fill(place, build());
  place.filledWith = key;
}

/** Text, with what stands between backticks as code. */
export const prose = (text) => text.split("`").map((part, at) => (at % 2 ? element("code", {}, part) : part));

/** A long name that wraps at its underscores. */
export const breakable = (name) => name.split(/(?<=_)/).flatMap((part) => [part, element("wbr")]);

export const paragraphs = (lines, tag = "p") => lines.map((line) => element(tag, {}, prose(line)));

/** Offer `[value, text]` pairs. The choice stands if it is still among them. */
export function offer(select, pairs, wanted = select.value) {
  refill(select, pairs, () => pairs.map(([value, text]) => new Option(text ?? value, value)));
  select.value = pairs.some(([value]) => value === wanted) ? wanted : (pairs[0]?.[0] ?? "");
}

export function swatch(colour, kind = "line") {
  const made = element("span", { className: `swatch ${kind}` });
  made.style.color = colour;
  return made;
}

/** Shows in `place` that work is going on, once it has lasted long enough to notice. */
export function progress(place, doing) {
  const started = performance.now();
  const words = element("span", {}, `${doing}…`);
  const clock = element("span", { "aria-hidden": "true" });
  const timer = setInterval(() => {
    const seconds = Math.floor((performance.now() - started) / 1000);
    if (!words.isConnected) fill(place, element("progress", { "aria-label": doing }), words, clock);
    if (seconds >= 2) clock.textContent = ` ${seconds} s. The first of its kind must compile.`;
  }, 400);
  return () => {
    clearInterval(timer);
    if (words.isConnected) fill(place);
  };
}
