// Numbers and times as people read them. Times are in the site's zone and by the service's clock, never the browser's.

let calendar;
let today;
export let zoneName;

export function setZone(timeZone) {
  const digits = Object.fromEntries(["month", "day", "hour", "minute", "second"].map((part) => [part, "2-digit"]));
  try {
    calendar = new Intl.DateTimeFormat("en-GB", { timeZone, year: "numeric", ...digits, hourCycle: "h23" });
    zoneName = timeZone;
  } catch {
    setZone("UTC");
  }
}

/** Browsers promise to parse only three decimals. */
export const toMs = (iso) => Date.parse(`${iso.slice(0, 23)}Z`);

export function dateAndTime(ms) {
  const p = Object.fromEntries(calendar.formatToParts(ms).map(({ type, value }) => [type, value]));
  return `${p.year}-${p.month}-${p.day} ${p.hour}:${p.minute}:${p.second}`;
}

/** The moment at which the site's clocks show a time such as 2026-03-01T14:05. */
export function fromLocal(text) {
  const shown = Date.parse(`${text}Z`);
  const ahead = (ms) => Date.parse(`${dateAndTime(ms).replace(" ", "T")}Z`) - ms;
  return shown > 0 ? shown - ahead(shown - ahead(shown)) : null;
}

export function setToday(ms) {
  today = dateAndTime(ms).slice(0, 11);
}

/** With as much of the date as differs from today's. */
export function when(iso) {
  const text = dateAndTime(toMs(iso));
  return text.slice(text.startsWith(today) ? 11 : text.startsWith(today.slice(0, 5)) ? 5 : 0);
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export const fixed = (value, digits = 0) => Number(value.toFixed(digits)).toFixed(digits).replace("-", "−");

/** Three figures, or the whole number if it has more. */
export const figure = (value) =>
  Math.abs(value) >= 100 ? fixed(value) : String(Number(value.toPrecision(3))).replace("-", "−");

export const spaced = (name) => name.replaceAll("_", " ");

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** The least of 1, 2 or 5 times a power of ten that is no less than this. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((times) => times * power >= least * (1 - 1e-9));
}

export function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(Math.floor(high / step) - first + 1, 0) }, (_, i) => (first + i) * step);
}
