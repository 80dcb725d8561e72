// Follows the service, and says so when it cannot.

import { Detail } from "./detail.js";
import { byId, say } from "./dom.js";
import { Editor } from "./editor.js";
import { Catalogue, isOnMap, showEvents } from "./events.js";
import { Selection } from "./filters.js";
import { Maps } from "./maps.js";
import { showAlerts, showSensors, showService, tally } from "./panels.js";
import { Plans } from "./plans.js";
import { Playback } from "./playback.js";
import { showAdvice, showCharts } from "./seismicity.js";
import { follow } from "./service.js";
import { logIn, refreshSession, session } from "./session.js";
import { showWater } from "./water.js";
import { dateAndTime, duration, setToday, setZone, toMs, zoneName } from "./formatting.js";

// A service that hangs closes no connection, so only the age of its last answer gives it away.
const LOST_AFTER_S = 5;
const STUCK_AFTER_S = 15;
const SESSION_CHECK_MS = 30_000;

const catalogue = new Catalogue();
const detail = new Detail();
const maps = new Maps(select);
const plans = new Plans(() => maps.draw());
const playback = new Playback(showSeismic);
const selection = new Selection((isNew) => {
  if (isNew) playback.rewind();
  showSeismic();
});
const editor = new Editor((event) => {
  const { stored_ms } = selection.get(event.id, catalogue) ?? {};
  selection.events.set(event.id, { ...event, stored_ms, ms: toMs(event.time) });
  showSeismic();
});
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
    if (site.seismic) {
      selection.reset(site.seismic);
      plans.load();
    }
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
  if (site.seismic) selection.follow(toMs(state.status.time), state.changes, answer.events.length > 0);
  showSeismic();
  [heard, fault] = [moment(), null];
  showContact();
}

function showSeismic() {
  if (!site?.seismic) return;
  const nowMs = toMs(state.status.time);
  const events = selection.chosen(catalogue);
  const selected = selection.get(selectedId, catalogue);
  const { answer, fault: unanswered } = selection;
  const total = selection.isPartial && answer?.total > events.length ? answer.total : null;
  showEvents(events, selectedId, { unread: state.unread_events, total, fault: unanswered });
  showCharts(answer);
  showAdvice(state.statistics);
  detail.show(selected, nowMs);
  editor.notice(selected);
  maps.show({
    seismic: site.seismic,
    plans,
    chosen: events,
    ...playback.moment(events.filter(isOnMap), nowMs),
    exclusions: state.alerts.filter((alert) => alert.exclusion_radius_m),
    selected: selected && isOnMap(selected) ? selected : null,
    sensorStates: new Map(state.sensors.map((sensor) => [sensor.id, sensor.state])),
    alertedZones: new Set(state.alerts.map((alert) => (alert.kind === "zone_event" ? alert.subject : alert.zone))),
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
    const shown = state ? `What is shown is ${duration(ageS)} old, and alerts may be missing.` : "No alert or event can be shown.";
    return ["No contact", `Contact is lost: ${fault?.message ?? "the service does not answer"}. ${shown} The page keeps trying.`];
  }
  if (state?.idle_s > STUCK_AFTER_S) {
    return ["Stalled", `The service answers, but has processed nothing for ${duration(state.idle_s)}. Events and alerts may be missing. Check its log.`];
  }
  if (state?.store_fault) return ["No store", `The store cannot be read (${state.store_fault}), so new events are not shown. Check the service's disk.`];
  if (state && state.status.state !== "online") {
    return ["Offline", "The service is not connected to its broker. No input comes in over MQTT, and no alert goes out that way. Check the broker."];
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
byId("detail-open").onclick = () => editor.open(selectedId);
addEventListener("keydown", ({ key }) => key === "Escape" && selectedId && !document.querySelector("dialog[open]") && select(null));
addEventListener("session", () => say("detail-open", session.has_users ? "Review" : "Full size"));
// The header stays in sight and wraps on a phone, so whatever is scrolled to has to stop below it.
new ResizeObserver(() => document.documentElement.style.setProperty("--top-height", `${byId("top").offsetHeight}px`)).observe(byId("top"));

async function mayRead() {
  await refreshSession();
  if (session.login_to_read) await logIn();
}

setInterval(showContact, 500);
setInterval(refreshSession, SESSION_CHECK_MS);
await mayRead();
heard = moment();
follow(take, async (error) => {
  fault = error;
  showContact();
  if (error.status === 401) await mayRead();
});
