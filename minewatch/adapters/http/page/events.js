// The events that the page holds, and their list.

import { byId, fill, html, say } from "./dom.js";
import { counted, fixed, spaced, toMs, when } from "./formatting.js";

const MOST_ROWS = 200;

export const isRetracted = (event) => event.flags.includes("retracted");
export const isOnMap = (event) => event.x !== null && !isRetracted(event);
export const position = ({ x, y, z }) => (x === null ? "not located" : [x, y, z].map((value) => fixed(value)).join(", "));

export class Catalogue extends Map {
  /** A revision takes the place of an earlier one. Beyond `most`, those that were stored first go. */
  add(briefs, most) {
    for (const brief of briefs) {
      if (!(this.get(brief.id)?.revision > brief.revision)) this.set(brief.id, { ...brief, ms: toMs(brief.time) });
    }
    if (this.size <= most) return;
    for (const { id } of [...this.values()].sort((a, b) => b.stored_ms - a.stored_ms).slice(most)) this.delete(id);
  }
}

export function notes(event) {
  const kind = event.kind !== "rock" && !isRetracted(event) && event.kind;
  return [!event.final && "preliminary", kind, ...event.flags.map(spaced)].filter(Boolean).join(", ");
}

const tenths = (value) => (value === null ? "–" : fixed(value, 1));
const errorM = ({ covariance }) => covariance && Math.sqrt(covariance.reduce((sum, row, i) => sum + row[i], 0));

export function showEvents(events, selectedId, { unread, total, fault }) {
  const rows = events.slice(0, MOST_ROWS).map((event) => ({
    id: event.id,
    cells: [when(event.time), tenths(event.magnitude), position(event), tenths(errorM(event)), notes(event)],
    style: isRetracted(event) ? "dim retracted" : event.kind === "noise" && "dim",
  }));
  fill("event-rows", rows, ({ id, cells, style }) =>
    html("tr", { "data-id": id, tabindex: 0, class: style },
      cells.map((text, column) => html("td", { class: column > 0 && column < 4 && "number" }, text))));
  for (const row of byId("event-rows").children) row.ariaCurrent = row.dataset.id === selectedId ? "true" : null;
  const remarks = [
    events.length ? `${counted(total ?? events.length, "event")}.` : "No events.",
    total && `The newest and the largest are drawn, ${events.length.toLocaleString("en")} in all.`,
    events.length > MOST_ROWS && `The first ${MOST_ROWS} are listed.`,
    fault && `Older ones may be missing: ${fault.message}.`,
    unread ? `Loading ${counted(unread, "more event")}.` : events.length && "Choose one for its waveforms.",
  ];
  say("event-count", remarks.filter(Boolean).join(" "));
}
