// Numbers and days as a reader wants them, and numbers as a reader types them.

export const SHARE = "share of the population";
export const DAY_MS = 86400000;
// Making a format costs far more than using one.
const WHOLE = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 0 });
const FIGURES = [1, 2, 3, 4].map((it) => new Intl.NumberFormat("en-GB", { maximumSignificantDigits: it }));

export function number(value, digits = 4) {
  if (value === null || value === undefined || Number.isNaN(value)) return "n/a";
  const size = Math.abs(value);
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "-∞";
  if (size && (size < 1e-4 || size >= 1e15)) return Number(value.toPrecision(digits - 1)).toExponential();
  return (size >= 10 ** (digits - 1) ? WHOLE : FIGURES[digits - 1]).format(value + 0);
}

export const signed = (value, digits) => (value < 0 ? "−" : "+") + number(Math.abs(value), digits);

/** For the ticks of an axis. */
export function short(value) {
  const [size, suffix] = [[1e9, "bn"], [1e6, "M"], [1e3, "k"]].find(([it]) => Math.abs(value) >= it) ?? [1, ""];
  return number(value / size) + suffix;
}

/** For a box that can be edited. */
export const plain = (value) => (value === null ? "" : String(Number(value.toPrecision(Math.abs(value) < 1e4 ? 5 : 12))));

/** `0.7`, `70%`, `0,7` or `12,000`. Anything else is refused with a message. */
export function parsed(text) {
  let bare = text.trim().replace("−", "-").replace(/\s*%$/, "");
  if (/^-?[1-9]\d{0,2}([, ]\d{3})+(\.\d*)?$/.test(bare)) bare = bare.replace(/[, ]/g, "");
  bare = bare.replace(",", ".");
  if (!/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(bare) || !Number.isFinite(Number(bare))) {
    throw new RangeError(`${text.trim() ? `"${text.trim()}" is not a number` : "This needs a number"}. Write one such as 0.7, 70% or 2e-5.`);
  }
  return text.includes("%") ? Number((Number(bare) / 100).toPrecision(14)) : Number(bare);
}

export function when(day, origin) {
  if (!origin) return `Day ${number(day)}`;
  const style = { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" };
  return `${new Date(Date.parse(origin) + day * DAY_MS).toLocaleDateString("en-GB", style)}, day ${number(day)}`;
}

export const words = (name) => name.replaceAll("_", " ");

export function unpacked(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}
