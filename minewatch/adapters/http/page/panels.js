// Alerts, sensor health and the service's own figures.

import { fill, html, say } from "./dom.js";
import { change, session } from "./session.js";
import { counted, duration, figure, fixed, spaced, when } from "./formatting.js";

const SIGNS = { critical: "■", warning: "▲", info: "●" };

/** Sensors that are silent together have one card, in the place of the first. */
function cards(alerts) {
  const silent = alerts.filter((alert) => alert.kind === "silent_sensor");
  return alerts.flatMap((alert) => (alert === silent[0] ? [silent] : silent.includes(alert) ? [] : [[alert]]));
}

function card({ level, message, life, unseen, details }) {
  const button = unseen.length > 0 && html("button", {}, "Acknowledge");
  const fault = html("span", { class: "faint" });
  if (button) {
    button.onclick = async () => {
      button.disabled = true;
      try {
        for (const id of unseen) await change("ack", { id });
      } catch (error) {
        [button.disabled, fault.textContent] = [false, ` Not acknowledged: ${error.message}.`];
      }
    };
  }
  return html("li", { class: level }, html("b", {}, `${SIGNS[level]} ${level.toUpperCase()}`),
    html("span", { class: "message" }, message), html("span", { class: "faint" }, life), button, fault,
    details.length > 1 && html("details", {}, html("summary", {}, "Each sensor"), details.map((text) => html("p", {}, text))));
}

/** They come sorted, the gravest first. */
export function showAlerts({ alerts, cleared }) {
  const rows = cards(alerts).map((group) => {
    const { level, message, acknowledged } = group[0];
    const unseen = group.filter((alert) => !alert.acknowledged).map((alert) => alert.id);
    const seen = unseen.length ? "" : `, acknowledged${acknowledged.by ? ` by ${acknowledged.by}` : ""}`;
    const names = group.map((alert) => alert.subject).sort();
    return {
      level,
      message: group.length > 1 ? `${group.length} sensors are silent: ${names.slice(0, 12).join(", ")}${names.length > 12 ? " and more" : ""}` : message,
      life: `since ${when(group.map((alert) => alert.since).sort()[0])}${seen}`,
      unseen: session.has_users ? unseen : [],
      details: group.map((alert) => alert.message).sort(),
    };
  });
  fill("raised", rows.length ? rows : [null], (row) => (row ? card(row) : html("li", { class: "none" }, "No alert is raised.")));
  fill("cleared", cleared.map(({ time, message }) => `Cleared ${when(time)}: ${message}`), (text) => html("li", {}, text));
}

export function tally(alerts) {
  const counts = Object.keys(SIGNS).map((level) => [level, cards(alerts).filter(([alert]) => alert.level === level).length]);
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
