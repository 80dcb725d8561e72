// Alerts, sensor health and the service's own figures.

import { fill, html, say } from "./dom.js";
import { counted, duration, figure, fixed, spaced, when } from "./formatting.js";

const SIGNS = { critical: "■", warning: "▲", info: "●" };

/** They come sorted, the gravest first. */
export function showAlerts({ alerts, cleared }) {
  const rows = alerts.map(({ level, message, since, acknowledged }) => {
    const seen = acknowledged ? `, acknowledged${acknowledged.by ? ` by ${acknowledged.by}` : ""}` : "";
    return { level, message, life: `since ${when(since)}${seen}` };
  });
  fill("raised", rows.length ? rows : [null], (row) =>
    row
      ? html("li", { class: row.level }, html("b", {}, `${SIGNS[row.level]} ${row.level.toUpperCase()}`),
          html("span", { class: "message" }, row.message), html("span", { class: "faint" }, row.life))
      : html("li", { class: "none" }, "No alert is raised."));
  fill("cleared", cleared.map(({ time, message }) => `Cleared ${when(time)}: ${message}`), (text) => html("li", {}, text));
}

export function tally(alerts) {
  const counts = Object.keys(SIGNS).map((level) => [level, alerts.filter((alert) => alert.level === level).length]);
  return counts.filter(([, count]) => count).map(([level, count]) =>
    `${SIGNS[level]} ${level === "warning" ? counted(count, level) : `${count} ${level}`}`).join(" \u2002");
}

export function showSensors(sensors) {
  const having = (...states) => sensors.filter((sensor) => states.includes(sensor.state));
  const groups = { faulty: having("faulty"), unheard: having("unheard"), working: having("ok"), heard: having("heard") };
  const present = Object.entries(groups).filter(([, group]) => group.length);
  say("sensor-count", present.map(([name, group]) => `${group.length} ${name}`).join(", "));
  fill("sensor-list", present.flatMap(([, group]) => group.map(sensorRow)), ({ id, sign, style, text }) =>
    html("li", { class: `${style ?? ""} ${id.length > 8 || text.length > 13 ? "wide" : ""}` },
      html("span", { class: style ?? "good" }, `${sign}\u00a0`), id, html("small", {}, text)));
}

function sensorRow({ id, state, faults, left_out, quiet_s, latency_s }) {
  const quiet = quiet_s >= 10 && `quiet ${duration(quiet_s)}`;
  if (state === "unheard") return { id, sign: "?", style: "faint", text: "not heard yet" };
  if (state === "faulty") {
    const text = [...faults.map(spaced), left_out && "left out", quiet].filter(Boolean).join(", ");
    return { id, sign: "✕", style: "warning", text };
  }
  const delay = latency_s !== null && `delay ${latency_s < 10 ? `${fixed(latency_s, 1)} s` : duration(latency_s)}`;
  return { id, sign: "✓", text: quiet || delay || "heard now" };
}

export function showService({ links, backlog, store, inputs, rejected, refused, started, version }) {
  const unsent = backlog.mqtt + backlog.influxdb;
  const items = [
    ...Object.entries(links).map(([name, state]) => (state === "up" ? [`✓ ${name}`] : [`✕ ${name}: ${state}`, "warning"])),
    [`${fixed(backlog.lag_s, 1)} s behind`],
    [`${counted(inputs, "input")}, ${rejected} rejected`],
    [`${counted(refused, "candidate event")} turned down`],
    [`${counted(unsent, "result")} to send`],
    [`store ${figure(store.used_mb)} of ${figure(store.cap_mb)} MB`],
    [`version ${version}, running since ${when(started)}`],
  ];
  fill("service", items, ([text, style]) => html("li", { class: style }, text));
}
