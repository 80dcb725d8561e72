// One event: its figures, and its waveforms with their picks.

import { byId, fill, fillFacts, html, say, svg } from "./dom.js";
import { isRetracted, notes, position } from "./events.js";
import { axis, channelsOf, drawn, percent, upright } from "./lanes.js";
import { ask } from "./service.js";
import { dateAndTime, figure, fixed, toMs } from "./formatting.js";

// Waveforms are stored just after their event, so they are asked for again while it is this new.
const SETTLED_MS = 10_000;

export class Detail {
  constructor() {
    byId("detail-more").onclick = () => this.load(this.sensors.length);
  }

  /** Called with each update of the page. No `brief` closes it. */
  show(brief, nowMs) {
    const before = this.brief;
    this.brief = brief;
    byId("detail").hidden = !brief;
    if (!brief) return;
    if (brief.id !== before?.id) this.clear();
    if (brief.id !== before?.id || brief.revision !== before.revision || (this.lacking && !this.asking)) {
      this.isNew = nowMs - brief.stored_ms < SETTLED_MS;
      this.load(0);
    }
  }

  clear() {
    say("detail-title", `Event ${this.brief.id}`);
    say("detail-note", "Loading…", "faint");
    for (const id of ["detail-facts", "lane-axis", "lanes"]) fill(id, []);
    byId("detail-more").hidden = true;
  }

  async load(offset) {
    const path = `events/${encodeURIComponent(this.brief.id)}`;
    const asking = (this.asking = Promise.all([ask(path), ask(`${path}/waveforms?offset=${offset}`)]));
    const [event, section, error] = await asking.catch((fault) => [null, null, fault]);
    if (asking !== this.asking) return;
    this.asking = null;
    if (error) {
      this.lacking = error.status !== 404;
      return say("detail-note", `This event could not be loaded: ${error.message}.`, "warning");
    }
    this.sensors = [...(offset ? this.sensors : []), ...section.sensors];
    const recorded = this.sensors.some((sensor) => sensor.traces.length);
    this.lacking = !recorded && this.isNew;
    say("detail-note", recorded ? "" : whyNone(event, section), "info");
    fillFacts("detail-facts", facts(event));
    const span = [section.start_s, section.stop_s];
    fill("lane-axis", [span], axis);
    fill("lanes", this.sensors.map((sensor) => [sensor, span, recorded]), lane);
    byId("detail-more").hidden = this.sensors.length >= section.sensor_count;
  }
}

function whyNone(event, section) {
  if (event.flags.includes("imported")) return "There are no waveforms, since the event was imported.";
  if (isRetracted(event)) return "No waveforms were kept, since the event was retracted.";
  if (!section.kept) return "No waveforms were kept, since keep_waveforms_mb is 0.";
  if (!event.final) return "No waveforms yet: they are kept once the event is final.";
  return "No waveforms were kept: the sensors sent only triggers, or newer waveforms have taken the room.";
}

export function facts(event) {
  const { covariance, size, picks } = event;
  return [
    ["Origin time", dateAndTime(toMs(event.time)) + event.time.slice(19, 23)],
    ["Magnitude", event.magnitude === null ? "not measured" : `${event.magnitude_type} ${fixed(event.magnitude, 2)}`],
    ["x, y, z (m)", position(event)],
    ["Error, 1σ (m)", covariance?.map((row, i) => fixed(Math.sqrt(row[i]), 1)).join(", ")],
    ["Picks used", picks.length && `${picks.filter((pick) => pick.used).length} of ${picks.length}`],
    ["RMS", event.rms_s !== null && `${figure(1000 * event.rms_s)} ms`],
    ["Peak velocity", size?.ppv_m_s && `${figure(1000 * size.ppv_m_s)} mm/s`],
    ["Kind", event.kind + (event.reason ? `: ${event.reason}` : "")],
    ["Notes", notes({ ...event, kind: "rock" })],
    ["Reviewed", event.review && `${event.review.by}, ${dateAndTime(toMs(event.review.time))}`],
    ["Comment", event.review?.comment],
  ];
}

function lane([{ sensor, distance_m, picks, traces, fault }, span, othersRecorded]) {
  const marks = picks.map(({ phase, at_s, residual_s, used }) =>
    svg("g", { class: `pick ${phase[0]} ${used ? "" : "unused"}` },
      svg("title", {}, residual_s === null ? phase : `${phase}, residual ${figure(1000 * residual_s)} ms`),
      upright(percent(at_s, span)),
      svg("text", { x: percent(at_s, span), dx: -3, y: "1em" }, phase)));
  const plot = svg("svg", { role: "img", "aria-label": `Waveforms and picks of ${sensor}` }, drawn(traces, span), marks);
  plot.style.height = `${Math.max(1.8 * channelsOf(traces).length, 2.4)}rem`;
  const remarks = [distance_m !== null && `${fixed(distance_m)} m`, fault ? "damaged" : othersRecorded && !traces.length && "none kept"];
  return html("div", { class: "lane" }, html("p", {}, sensor, html("small", {}, remarks.filter(Boolean).join(", "))), plot);
}
