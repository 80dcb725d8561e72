// Waveforms in lanes, one for each sensor, over one axis of time.

import { html, svg } from "./dom.js";
import { multiples, roundStep } from "./formatting.js";

// A channel's height, in the units of its samples, which run from -100 to 100.
const ROW = 210;

const share = (seconds, [start, stop]) => (seconds - start) / (stop - start);
export const percent = (seconds, span) => `${100 * share(seconds, span)}%`;
export const upright = (x, attributes) => svg("line", { x1: x, x2: x, y1: 0, y2: "100%", ...attributes });
const ticks = ([start, stop]) => multiples(roundStep((stop - start) / (innerWidth < 600 ? 4 : 8)), start, stop - (stop - start) / 25);

export function axis(span) {
  const [unit, perS] = span[1] - span[0] < 2 ? ["ms", 1000] : ["s", 1];
  const number = (at) => String(Number((at * perS).toFixed(4))).replace("-", "−");
  const labels = ticks(span).map((at) => svg("text", { x: percent(at, span), y: "80%" }, number(at)));
  return html("div", { class: "lane axis" }, html("p", {}, html("small", {}, `${unit} from origin`)), svg("svg", {}, labels));
}

export const channelsOf = (traces) => [...new Set(traces.map((trace) => trace.channel))].sort();

/** What goes into a lane's picture: its ticks, its channels and their names. */
export function drawn(traces, span) {
  const channels = channelsOf(traces);
  const paths = traces.map((trace) => svg("path", { class: "trace", d: band(trace, span, channels.indexOf(trace.channel)) }));
  return [
    ...ticks(span).map((at) => upright(percent(at, span), { class: "tick" })),
    svg("svg", { viewBox: `0 0 1000 ${ROW * Math.max(channels.length, 1)}`, preserveAspectRatio: "none" }, paths),
    ...channels.map((name, i) => svg("text", { x: "100%", y: `${(100 * (i + 0.5)) / channels.length}%`, dy: -2, "text-anchor": "end" }, name)),
  ];
}

/** Out along each step's greatest sample and back along its least, so that no peak is lost. Null is a gap. */
function band({ start_s, step_s, low, high }, span, row) {
  const point = (i, value) => `${(1000 * share(start_s + i * step_s, span)).toFixed(1)},${ROW * (row + 0.5) - value}`;
  let [path, out, back] = ["", [], []];
  for (let i = 0; i <= high.length; i++) {
    if (Number.isFinite(high[i])) {
      out.push(point(i, high[i]));
      back.push(point(i, low[i]));
    } else if (out.length) {
      path += `M${out.join(" ")} ${back.reverse().join(" ")}Z`;
      [out, back] = [[], []];
    }
  }
  return path;
}
