// The selection's frequency-magnitude plot and rate, and each zone's advice on re-entry.

import { byId, fill, html, svg } from "./dom.js";
import { counted, dateAndTime, duration, figure, fixed, multiples, roundStep } from "./formatting.js";

const [WIDTH, HEIGHT, LEFT, BOTTOM, TOP] = [260, 130, 40, 18, 8];
const across = (value, low, high) => LEFT + ((WIDTH - LEFT - 8) * (value - low)) / (high - low);
const up = (value, high) => HEIGHT - BOTTOM - ((HEIGHT - BOTTOM - TOP) * value) / high;
const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);
const level = (y, words) => [svg("line", { class: "tick", x1: LEFT, x2: WIDTH, y1: y, y2: y }), text(LEFT - 4, y + 3, "end", words)];

function chart(name, caption, ...parts) {
  const plot = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": name }, ...parts);
  return html("figure", {}, html("figcaption", {}, caption), plot);
}

export function showCharts(answer) {
  const charts = [["magnitudes", answer?.magnitudes], ["rate", answer?.rate]].filter(([, figures]) => figures);
  fill("charts", charts, ([name, figures]) => (name === "rate" ? rateChart(figures) : magnitudeChart(figures)));
}

/** How many rock events reach each magnitude, with the Gutenberg-Richter line from completeness on. */
function magnitudeChart({ at, counts, fit }) {
  const reaching = counts.map((_, i) => counts.slice(i).reduce((sum, count) => sum + count));
  const [low, high, decades] = [at[0] - 0.2, at.at(-1) + 0.2, Math.max(Math.ceil(Math.log10(reaching[0])), 1)];
  const [x, y] = [(magnitude) => across(magnitude, low, high), (count) => up(Math.log10(count), decades)];
  let line;
  if (fit) {
    const complete = reaching[at.findIndex((magnitude) => magnitude >= fit.completeness - 0.01)];
    const end = Math.min(high, fit.completeness + Math.log10(complete) / fit.b);
    line = svg("line", { class: "fit", x1: x(fit.completeness), y1: y(complete), x2: x(end), y2: y(complete * 10 ** (fit.b * (fit.completeness - end))) });
  }
  const said = fit ? `b ${fixed(fit.b, 2)} ± ${fixed(fit.error, 2)} from M ${fixed(fit.completeness, 1)}${fit.bend ? ", not a straight line" : ""}` : "too few events for a b-value";
  return chart("Frequency-magnitude plot", `Rock events at or above a magnitude: ${said}`,
    ...multiples(1, 0, decades).map((power) => level(up(power, decades), power < 4 ? String(10 ** power) : `${10 ** (power - 3)}k`)),
    multiples(roundStep((high - low) / 6), low, high).map((magnitude) => text(x(magnitude), HEIGHT - 4, "middle", figure(magnitude))),
    at.map((magnitude, i) => svg("circle", { cx: x(magnitude), cy: y(reaching[i]), r: 2 })), line);
}

function rateChart({ first_ms, step_s, counts }) {
  const step = Math.max(roundStep(Math.max(...counts) / 3), 1);
  const [most, bars] = [Math.ceil(Math.max(...counts, 1) / step) * step, Math.max(counts.length, 8)];
  const x = (i) => across(i, 0, bars);
  const stamp = (i) => dateAndTime(first_ms + 1000 * step_s * i).slice(0, step_s < 86_400 ? 16 : 10);
  return chart("Rate of events", `Events in each ${step_s === 3600 ? "hour" : duration(step_s)}`,
    ...multiples(step, 0, most).map((count) => level(up(count, most), figure(count))),
    counts.map((count, i) => svg("rect", { x: x(i), width: 0.85 * (x(1) - x(0)), y: up(count, most), height: up(0, most) - up(count, most) })),
    text(LEFT, HEIGHT - 4, "start", stamp(0)), text(x(bars), HEIGHT - 4, "end", stamp(bars)));
}

/** The service's own statistics, which do not depend on the other filters. Zones with advice are always shown. */
export function showAdvice(statistics) {
  const chosen = byId("zone").value || "all";
  const rows = statistics.filter(({ zone, decay }) => zone === chosen || decay).map(({ zone, last_hour, rate_per_h, decay }) => [
    zone === "all" ? "Whole mine" : zone,
    `${counted(last_hour, "rock event")} in the last hour${rate_per_h === null ? "" : `, against ${figure(rate_per_h)} an hour on average`}.`,
    decay?.advice,
  ]);
  fill("advice", rows, ([zone, rate, advice]) =>
    html("li", {}, html("b", {}, `${zone}: `), rate, " ", html("span", { class: advice ? "info" : "faint" }, advice ?? "Advice on re-entry is given for 72 hours after a blast or a large event.")));
}
