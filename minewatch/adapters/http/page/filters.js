// Which events are shown. The service counts all that match, and gives as many as can be drawn.

import { byId, html } from "./dom.js";
import { ask } from "./service.js";
import { fromLocal, toMs } from "./formatting.js";

// The counts follow live events, and the events follow reviews and imports, no oftener than this.
const SOONEST_MS = 3000;
const MOST_DRAWN = 5000;
const CONTROLS = ["span", "from", "until", "zone", "kind", "least", "most", "review", "with-noise"];

export class Selection {
  /** `onAnswer` is told whether the filters have changed. */
  constructor(onAnswer) {
    Object.assign(this, { onAnswer, events: new Map(), answer: null, dueMs: 0 });
    for (const id of CONTROLS) byId(id).onchange = () => this.restart();
  }

  reset(seismic) {
    const chosen = byId("zone").value;
    this.zones = seismic.zones;
    byId("zone").replaceChildren(new Option("Whole mine", ""), ...this.zones.map(({ id }) => html("option", { value: id }, id)));
    byId("zone").value = this.zones.some(({ id }) => id === chosen) ? chosen : "";
    this.seen = null;
  }

  restart() {
    byId("dates").hidden = byId("span").value !== "dates";
    this.isChosen = true;
    this.load(true);
    this.onAnswer(true);
  }

  /** Called with each update of the page. */
  follow(nowMs, changes, hasNews) {
    this.nowMs = nowMs;
    this.isBehind ||= hasNews || nowMs - this.askedMs > 60_000;
    if (this.asking || performance.now() < this.dueMs) return;
    if (this.seen !== changes || this.fault) this.load(true);
    else if (this.isBehind) this.load(false);
    this.seen = changes;
  }

  get wanted() {
    const value = (id) => byId(id).value;
    const number = (id) => (value(id) === "" ? null : Number(value(id)));
    const date = (id) => (value("span") === "dates" && value(id) ? fromLocal(value(id)) : null);
    const hours = Number(value("span"));
    return {
      since: date("from"),
      until: date("until"),
      // By when an event was stored, so that late data shows too.
      stored_since: Number.isFinite(hours) ? this.nowMs - hours * 3_600_000 : null,
      zone: value("zone") || null,
      kind: value("kind") || (byId("with-noise").checked ? null : "rock,blast"),
      min_magnitude: number("least"),
      max_magnitude: number("most"),
      review: value("review") || null,
    };
  }

  get query() {
    const given = Object.entries(this.wanted).filter(([, value]) => value !== null);
    return new URLSearchParams(given.map(([name, value]) => [name, /since|until/.test(name) ? new Date(value).toISOString() : value]));
  }

  async load(withEvents) {
    const [query, beganMs] = [this.query, performance.now()];
    [this.isBehind, this.askedMs] = [false, this.nowMs];
    byId("download").href = `selection.csv?${query}`;
    const asking = (this.asking = ask(`selection?${query}&limit=${withEvents ? MOST_DRAWN : 0}`));
    const [answer, fault] = await asking.then((given) => [given], (error) => [null, error]);
    if (asking !== this.asking) return;
    Object.assign(this, { asking: null, answer, fault, dueMs: beganMs + Math.max(SOONEST_MS, 20 * (performance.now() - beganMs)) });
    if (answer && withEvents) this.events = new Map(answer.events.map((row) => briefOf(answer.fields, row)).map((event) => [event.id, event]));
    if (answer && withEvents) this.isPartial = answer.total > MOST_DRAWN;
    // A store that holds only the past, as after an import, opens on that.
    if (answer && !this.isChosen && !answer.total && !answer.is_store_empty) {
      byId("span").value = "Infinity";
      return this.restart();
    }
    this.isChosen = true;
    this.onAnswer(false);
  }

  /** The latest revision that the page has, among these and the `live` ones. */
  get(id, live) {
    const [own, other] = [this.events.get(id), live.get(id)];
    return own && other?.revision >= own.revision ? other : own ?? other;
  }

  /** Newest first. Only the service knows which need a look, and those come gravest first. */
  chosen(live) {
    const wanted = this.wanted;
    const needsLook = wanted.review === "needs_look";
    const zone = this.zones.find(({ id }) => id === wanted.zone);
    const ids = new Set([...this.events.keys(), ...(needsLook ? [] : live.keys())]);
    const events = [...ids].map((id) => this.get(id, live)).filter((event) => admits(wanted, zone, event));
    return events.sort((a, b) => (needsLook && gravity(b) - gravity(a)) || b.ms - a.ms);
  }
}

function briefOf(fields, [stored_ms, values]) {
  const event = Object.fromEntries(fields.map((name, i) => [name, values[i]]));
  return Object.assign(event, { stored_ms, ms: toMs(event.time) });
}

const gravity = ({ magnitude, flags }) => magnitude ?? (flags.includes("unlocated") || flags.includes("clipped") ? 50 : -49);

function admits({ since, until, stored_since, kind, min_magnitude, max_magnitude, review }, zone, event) {
  const marks = ["reviewed", "imported"].filter((mark) => event.flags.includes(mark));
  const within = (value, low, high) => (low === null && high === null) || (value !== null && value >= (low ?? value) && value <= (high ?? value));
  return (
    within(event.ms, since, until && until - 1) &&
    within(event.stored_ms, stored_since, null) &&
    within(event.magnitude, min_magnitude, max_magnitude) &&
    (!kind || kind.includes(event.kind)) &&
    (!review || marks.includes(review) || (!marks.length && ["automatic", "needs_look"].includes(review))) &&
    (!zone || (event.x !== null && holds(zone, event)))
  );
}

function holds({ box, sphere, polygon }, { x, y, z }) {
  const between = (value, [low, high]) => value >= low && value <= high;
  if (box) return between(x, box.x) && between(y, box.y) && between(z, box.z);
  if (sphere) return Math.hypot(...[x, y, z].map((value, axis) => value - sphere.centre[axis])) <= sphere.radius_m;
  const crossings = polygon.points.filter(([x0, y0], i, points) => {
    const [x1, y1] = points[(i + 1) % points.length];
    return y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0);
  });
  return between(z, polygon.z) && crossings.length % 2 === 1;
}
