// A parameter's value by label: one number for all, or nested lists. `chosen` has an index for each axis, or -1.

const flat = (value, sizes) =>
  Array.isArray(value) ? value.flat(Infinity) : Array(sizes.reduce((a, b) => a * b, 1)).fill(value);

function nested(values, sizes) {
  if (sizes.length < 2) return values;
  const length = values.length / sizes[0];
  return Array.from({ length: sizes[0] }, (_, at) => nested(values.slice(at * length, (at + 1) * length), sizes.slice(1)));
}

export const sizesOf = (control) => control.axes.map(([, labels]) => labels.length);

/** The index along each axis of the entry `at`. */
export function indices(at, sizes) {
  return sizes.map((size, rank) => Math.floor(at / sizes.slice(rank + 1).reduce((a, b) => a * b, 1)) % size);
}

const isChosen = (at, sizes, chosen) => indices(at, sizes).every((index, rank) => [-1, index].includes(chosen[rank]));

/** The mean of the chosen entries, and how many they are if they differ. */
export function read(value, sizes, chosen) {
  if (!Array.isArray(value)) return { mean: value, mixed: 0 };
  const own = flat(value, sizes).filter((_, at) => isChosen(at, sizes, chosen));
  const mixed = own.some((it) => it !== own[0]) ? own.length : 0;
  return { mean: mixed ? own.reduce((a, b) => a + b) / own.length : own[0], mixed };
}

/** `value` with the mean of the chosen entries moved to `mean`. They keep their ratios. */
export function written(value, sizes, chosen, mean) {
  if (!Array.isArray(value) && chosen.every((index) => index < 0)) return mean;
  const before = read(value, sizes, chosen);
  const moved = (it) => (before.mixed && before.mean ? Number(((it * mean) / before.mean).toPrecision(12)) : mean);
  return nested(flat(value ?? mean, sizes).map((it, at) => (isChosen(at, sizes, chosen) ? moved(it) : it)), sizes);
}

/** The rows of a schedule must have one shape. */
export const alike = (rows, sizes) => (rows.some(Array.isArray) ? rows.map((it) => nested(flat(it, sizes), sizes)) : rows);

export const isSchedule = (value) => Boolean(value?.days);
