// Follows the service, and says so when it cannot.

import { Detail } from "./detail.js";
import { byId, say } from "./dom.js";
import { Catalogue, isOnMap, showEvents } from "./events.js";
import { Maps } from "./maps.js";
import { showAlerts, showSensors, showService, tally } from "./panels.js";
import { follow } from "./service.js";
import { showWater } from "./water.js";
import { dateAndTime, duration, setToday, setZone, toMs, zoneName } from "./formatting.js";

// A service that hangs closes no connection, so only the age of its last answer gives it away.
const LOST_AFTER_S = 5;
const STUCK_AFTER_S = 15;

const catalogue = new Catalogue();
const detail = new Detail();
const maps = new Maps(select);
let site, state, fault, selectedId;
let heard = moment();

/** The steady clock stops while a tablet sleeps, and the other may be set back, so an age is the longer of the two. */
function moment() {
  return [performance.now(), Date.now()];
}

function take(answer) {
  if (state && answer.state.status.version !== state.status.version) location.reload();
  state = answer.state;
  if (answer.site) {
    site = answer.site;
    catalogue.clear();
    setZone(site.timezone);
    say("site", site.node ? `${site.name}, node ${site.node}` : site.name);
    byId("maps").hidden = byId("events").hidden = !site.seismic;
    byId("water").hidden = !state.tanks.length;
    byId("sensors").hidden = !state.sensors.length;
    document.querySelector("main").hidden = false;
  }
  catalogue.add(answer.events, state.most_events);
  setToday(toMs(state.status.time));
  showAlerts(state);
  showWater(state);
  showSensors(state.sensors);
  showService(state.status);
  showSeismic();
  [heard, fault] = [moment(), null];
  showContact();
}

function showSeismic() {
  const nowMs = toMs(state.status.time);
  const events = catalogue.chosen(nowMs);
  const selected = catalogue.get(selectedId);
  const leftOut = catalogue.size >= state.most_events && catalogue.liesWithinSpan(nowMs);
  showEvents(events, selectedId, { unread: state.unread_events, leftOut });
  detail.show(selected, nowMs);
  maps.show({
    seismic: site.seismic,
    events: events.filter(isOnMap),
    selected: selected && isOnMap(selected) ? selected : null,
    sensorStates: new Map(state.sensors.map((sensor) => [sensor.id, sensor.state])),
    alertedZones: new Set(state.alerts.map((alert) => (alert.kind === "zone_event" ? alert.subject : alert.zone))),
    nowMs,
  });
}

function select(id) {
  selectedId = id;
  showSeismic();
  // Where the page scrolls, the event may open below the edge.
  if (id) byId("detail").scrollIntoView({ block: "start" });
}

/** Why what is shown cannot be trusted, if it cannot: a word for the header, and a sentence. */
function trouble() {
  const ageS = Math.max(...moment().map((ms, i) => ms - heard[i])) / 1000;
  if (fault || ageS > LOST_AFTER_S) {
    const shown = state ? `What is shown is ${duration(ageS)} old, and alerts may be missing.` : "Nothing is known.";
    return ["No contact", `Lost the service: ${fault?.message ?? "it does not answer"}. ${shown} Trying again.`];
  }
  if (state?.idle_s > STUCK_AFTER_S) {
    return ["Stalled", `The service answers, but has processed nothing for ${duration(state.idle_s)}. Events and alerts may be missing.`];
  }
  if (state?.store_fault) return ["No store", `The store cannot be read (${state.store_fault}), so new events are not shown.`];
  if (state && state.status.state !== "online") {
    return ["Offline", "The service is not connected to its broker. No MQTT input comes in, and no alert goes out."];
  }
  return [];
}

function showContact() {
  const [word, sentence] = trouble();
  const stale = word === "No contact" || word === "Stalled";
  byId("notice").hidden = !word;
  say("notice", sentence ?? "");
  document.body.className = stale ? "stale" : "";
  if (word || state) say("contact", word ? `✕ ${word}` : "● Live", word ? "critical" : "good");
  if (!state) return;
  const raised = tally(state.alerts);
  say("tally", stale ? "Alerts unknown" : raised || "✓ No alerts", stale ? "" : state.alerts[0]?.level ?? "good");
  say("clock", `${stale ? "as of " : ""}${dateAndTime(toMs(state.status.time))} ${zoneName}`);
  document.title = [word, !stale && raised, site.name, "minewatch"].filter(Boolean).join(" · ");
}

const selectRow = ({ target }) => select(target.closest("tr")?.dataset.id);
byId("event-rows").onclick = selectRow;
byId("event-rows").addEventListener("keydown", (press) => press.key === "Enter" && selectRow(press));
byId("detail-close").onclick = () => select(null);
addEventListener("keydown", ({ key }) => key === "Escape" && selectedId && select(null));
byId("span").onchange = byId("with-noise").onchange = showSeismic;

setInterval(showContact, 500);
follow(take, (error) => {
  fault = error;
  showContact();
});
