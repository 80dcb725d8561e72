// The tanks, and the plan's present step.

import { byId, fill, fillFacts, html, say } from "./dom.js";
import { showPumpDay } from "./pump_day.js";
import { duration, figure, fixed, spaced, when } from "./formatting.js";

const TANK_ALERTS = ["water_quality", "overflow", "tank_empty", "faulty_probe", "silent_probe", "inflow_surge", "water_drift", "water_change"];
const flow = (m3PerH) => `${figure(m3PerH)} m³/h`;
const percent = (share) => `${fixed(100 * share)}%`;

export function showWater({ tanks, plan, alerts, pump_day: pumpDay }) {
  const cards = tanks.map((tank) => ({
    ...tank,
    isDam: Boolean(pumpDay),
    treated: plan?.tanks.find((step) => step.tank === tank.id)?.treated_m3_h,
    alerts: alerts.filter(({ kind, subject }) => subject === tank.id && TANK_ALERTS.includes(kind)).map(({ kind, level }) => ({ kind, level })),
  }));
  fill("tanks", cards, card);
  say("plan-time", plan ? `Plan of ${when(plan.time)}` : "No plan yet");
  byId("flows").hidden = !plan || !users(plan).length;
  showPumpDay(pumpDay);
  fillFacts("plan-facts", plan ? facts(plan) : []);
  fill("flow-rows", plan ? users(plan) : [], ([user, sources, short]) =>
    html("tr", {}, html("td", {}, user), html("td", {}, sources || "none"), html("td", { class: short && "warning" }, short || "–")));
  fill("plan-notes", plan ? remarks(plan) : [], (text) => html("li", { class: "faint" }, text));
}

function card({ id, max_m3, floor_m3, values, treated, isDam, alerts }) {
  const { level_m3: level, ...qualities } = values;
  const bar = (m3, style) => {
    const node = html("div", { class: style });
    node.style.width = percent(Math.min(m3 / max_m3, 1));
    return node;
  };
  const gauge = max_m3 && html("div", { class: "gauge" },
    level.value !== null && !level.trouble && bar(level.value), floor_m3 && bar(floor_m3, "floor"));
  return html("li", { class: alerts[0]?.level },
    html("b", {}, id),
    alerts.map(({ kind, level: grade }) => html("p", { class: grade }, `▲ ${spaced(kind)}`)),
    gauge,
    level && reading("level", { ...level, unit: max_m3 ? `of ${figure(max_m3)} m³` : "m³" }),
    Object.entries(qualities).map(([name, value]) => reading(name, value)),
    (treated || (treated === 0 && !isDam)) && html("p", { class: "faint" }, `treating ${flow(treated)}`));
}

function reading(name, { value, unit, measured, trouble }) {
  const amount = value !== null && `${figure(value)} ${unit === "pH" ? "" : unit ?? ""}`.trim();
  if (trouble) return html("p", { class: "warning" }, `${name} ${trouble}${amount ? `; was ${amount}` : ""}`);
  return html("p", {}, `${name} ${amount || "unknown"} `, amount && !measured && html("span", { class: "faint" }, "(stated)"));
}

function facts(plan) {
  return [
    ["Inflow", flow(plan.inflow_m3_h)],
    ["Reused", plan.reuse_rate !== null && users(plan).length && percent(plan.reuse_rate)],
    ["Discharged", flow(plan.discharge_m3_h)],
    ["Overflowing", plan.overflow_m3_h && flow(plan.overflow_m3_h)],
    ["Power", plan.power_kw && `${figure(plan.power_kw)} kW`],
    ["Cost an hour", figure(plan.cost_per_h)],
    ["Solver", plan.solver + (plan.gap ? `, within ${figure(100 * plan.gap)}% of the best` : "")],
  ];
}

/** Those that go short come first. */
function users({ flows, shortfall }) {
  return [...new Set([...shortfall, ...flows].map(({ user }) => user))].map((user) => [
    user,
    flows.filter((entry) => entry.user === user).map(({ tank, m3_h }) => `${tank} ${figure(m3_h)}`).join(", "),
    shortfall.filter((entry) => entry.user === user).map(({ m3_h, reason }) => `▲ ${flow(m3_h)}: ${reason}`).join("; "),
  ]);
}

function remarks({ foreseen, turnover, notes }) {
  const warnings = foreseen.map(({ kind, tank, hours_left, reason }) => {
    const [will, does] = kind === "overflow" ? ["overflow", "overflowing"] : ["run out", "out of usable water"];
    const what = hours_left ? `will ${will} in ${duration(3600 * hours_left)}` : `is ${does}`;
    return `${tank ? `Tank "${tank}"` : "The plant's inlet"} ${what}: ${reason}`;
  });
  const flushed = turnover.map(({ tank, parameter, outlook }) => `Tank "${tank}" is off specification in ${parameter}: ${outlook}`);
  return [...warnings, ...flushed, ...notes].map((text) => `${text[0].toUpperCase()}${text.slice(1)}.`);
}
