// The plan's day: the price, and under it a bar for each pump while it is to run.

import { byId, fill, html, svg } from "./dom.js";
import { dateAndTime, figure, toMs } from "./formatting.js";

const MOST_TICKS = 6;
const timeOfDay = (iso) => dateAndTime(toMs(iso)).slice(11, 16);

export function showPumpDay(day) {
  byId("pump-day").hidden = !day;
  if (!day) return;
  const { edges, prices, pumps } = day;
  const rows = [...(prices[0] === null ? [] : [{ prices }]), ...pumps, { hours: true }];
  fill("pump-day", rows.map((row) => ({ ...row, edges })), (row) =>
    html("div", { class: "row" }, ...(row.prices ? price(row) : row.hours ? hours(row) : pump(row))));
}

/** Each edge's place along the day, from 0 to 100. */
function places(edges) {
  const times = edges.map(toMs);
  return times.map((time) => (100 * (time - times[0])) / (times.at(-1) - times[0]));
}

/** Neighbouring steps of one value, as the edges at which each such run starts and stops. */
function runs(values) {
  const starts = [...values.keys()].filter((step) => !step || values[step] !== values[step - 1]);
  return starts.map((start, place) => ({ start, stop: starts[place + 1] ?? values.length, value: values[start] }));
}

function bars(edges, values, className, label, shape) {
  const x = places(edges);
  const drawn = runs(values).filter(({ value }) => value).map(({ start, stop, value }) => {
    const { y, height, text } = shape(value);
    return svg("rect", { x: x[start], width: x[stop] - x[start], y, height },
      svg("title", {}, `${text}, ${timeOfDay(edges[start])} to ${timeOfDay(edges[stop])}`));
  });
  return svg("svg", { viewBox: "0 0 100 1", preserveAspectRatio: "none", class: className, role: "img", "aria-label": label }, drawn);
}

function price({ edges, prices }) {
  const top = Math.max(...prices, 0);
  const span = top - Math.min(...prices, 0) || 1;
  const shape = (value) => ({ y: (top - Math.max(value, 0)) / span, height: Math.abs(value) / span, text: `${figure(value)} a kWh` });
  return [html("span", { class: "faint" }, `price, up to ${figure(top)}`), bars(edges, prices, "price", "The price of electricity", shape)];
}

function pump({ edges, id, on, running, in_service: inService }) {
  const disobeys = running !== null && running !== on[0];
  const state = !inService ? "out of service" : disobeys ? `${running ? "stop" : "start"} it now` : on[0] ? "on" : "off";
  return [
    html("span", {}, html("b", {}, id), " ", html("span", { class: !inService || disobeys ? "warning" : "faint" }, state)),
    bars(edges, on, "pump", `When ${id} is to run`, () => ({ y: 0, height: 1, text: `${id} runs` })),
  ];
}

function hours({ edges }) {
  const x = places(edges);
  const every = Math.ceil((edges.length - 1) / MOST_TICKS);
  const ticks = [...edges.keys()].filter((edge) => edge % every === 1 % every && x[edge] < 90).map((edge) => {
    const tick = html("span", {}, timeOfDay(edges[edge]));
    tick.style.left = `${x[edge]}%`;
    return tick;
  });
  return [html("span", {}), html("div", { class: "hours faint" }, ticks)];
}
