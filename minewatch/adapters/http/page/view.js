// One view of the mine, to the same scale across and up.

import * as symbols from "./symbols.js";
import { figure, fixed, multiples, roundStep } from "./formatting.js";

const { circle, colours, paint, trace } = symbols;
const AXES = ["x", "y", "z"];
// More would hide the events.
const MOST_ELLIPSES = 100;
const LINE = 15;

export const placeOf = ({ x, y, z }) => [x, y, z];

/** The zone's least and greatest coordinate on each axis. */
export function spansOf({ box, sphere, polygon }) {
  if (box) return placeOf(box);
  if (sphere) return sphere.centre.map((middle) => [middle - sphere.radius_m, middle + sphere.radius_m]);
  const along = (axis) => polygon.points.map((point) => point[axis]);
  return [...[0, 1].map((axis) => [Math.min(...along(axis)), Math.max(...along(axis))]), polygon.z];
}

export class View {
  /** `across` and `up` are axes: 0, 1 or 2. `scale` is in pixels a metre. */
  constructor(canvas, across, up, centre, scale) {
    Object.assign(this, { canvas, across, up, centre, scale, width: canvas.clientWidth, height: canvas.clientHeight });
    this.pen = symbols.penFor(canvas, this.width, this.height);
    this.labelled = [];
    this.isPlan = up === 1;
    // The directions in the mine that run across the screen and up it.
    this.direction = [across, up].map((axis) => AXES.map((_, i) => Number(i === axis)));
    this.title = `${this.isPlan ? "Plan" : `Section, looking ${across ? "west" : "north"}`} (${AXES[across]}, ${AXES[up]} in m)`;
  }

  // A canvas holds float32, which grid offsets would defeat, so it is given only pixels.
  x = (metres) => this.width / 2 + (metres - this.centre[this.across]) * this.scale;
  y = (metres) => this.height / 2 - (metres - this.centre[this.up]) * this.scale;
  at = (place) => [this.x(place[this.across]), this.y(place[this.up])];

  /** `events` are the located ones, newest first. */
  draw({ seismic, plans, events, selected, sensorStates, alertedZones, exclusions, nowMs, freshMs = symbols.FRESH_MS }) {
    const { pen } = this;
    const ticks = this.drawGrid();
    this.outline(placeOf(seismic.volume));
    paint(pen, { stroke: colours.line, width: 1.5 });
    plans.drawOn(this);
    const styleOf = (zone) => (alertedZones.has(zone.id) ? symbols.ALERTED_ZONE : symbols.ZONE);
    // Each zone's fill lies under the events and its edge over them, so that neither hides the other.
    for (const zone of seismic.zones) this.drawZone(zone, { ...styleOf(zone), stroke: null });
    for (const event of [...events].reverse()) {
      symbols.drawEvent(pen, ...this.at(placeOf(event)), event, nowMs - event.ms < freshMs);
    }
    for (const event of events.slice(0, MOST_ELLIPSES)) this.drawEllipse(event, `${colours.text}90`);
    for (const zone of seismic.zones) this.drawZone(zone, { ...styleOf(zone), fill: null });
    for (const alert of exclusions) {
      circle(pen, ...this.at(placeOf(alert)), alert.exclusion_radius_m * this.scale);
      paint(pen, symbols.EXCLUSION);
    }
    for (const place of seismic.workplaces) symbols.drawWorkplace(pen, ...this.at(placeOf(place)));
    for (const sensor of seismic.sensors) symbols.drawSensor(pen, ...this.at(placeOf(sensor)), sensorStates.get(sensor.id));
    if (selected) this.drawSelected(selected);
    this.drawBearings();
    for (const tick of ticks) this.label(...tick, colours.faint);
    this.drawNames(seismic, sensorStates, alertedZones);
  }

  /** Returns its labels, which are drawn over the events. */
  drawGrid() {
    const { pen, width, height, scale, centre } = this;
    const step = roundStep(Math.max(70, pen.measureText(fixed(centre[this.across])).width + 25) / scale);
    const shown = (axis, size) => multiples(step, centre[axis] - size / 2 / scale, centre[axis] + size / 2 / scale);
    const [digits, ticks] = [step < 1 ? 1 : 0, []];
    for (const metres of shown(this.across, width)) {
      trace(pen, [[this.x(metres), 0], [this.x(metres), height]], false);
      paint(pen, { stroke: colours.grid });
      ticks.push([fixed(metres, digits), this.x(metres) + 3, height - 9]);
    }
    for (const metres of shown(this.up, height)) {
      trace(pen, [[0, this.y(metres)], [width, this.y(metres)]], false);
      paint(pen, { stroke: colours.grid });
      ticks.push([fixed(metres, digits), 4, this.y(metres) - 8]);
    }
    return ticks;
  }

  outline(spans) {
    const [[left, right], [bottom, top]] = [spans[this.across].map(this.x), spans[this.up].map(this.y)];
    trace(this.pen, [[left, top], [right, top], [right, bottom], [left, bottom]]);
  }

  drawZone(zone, style) {
    if (zone.sphere) circle(this.pen, ...this.at(zone.sphere.centre), zone.sphere.radius_m * this.scale);
    else if (zone.polygon && this.up === 1) trace(this.pen, zone.polygon.points.map(this.at));
    else this.outline(spansOf(zone));
    paint(this.pen, style);
  }

  /** Where its name goes. */
  cornerOf(zone) {
    const spans = spansOf(zone);
    return [this.x(spans[this.across][0]), this.y(spans[this.up][1])];
  }

  drawEllipse(event, colour, width) {
    const [[across, up], m2] = [this.direction, event.covariance];
    const along = (a, b) => m2.reduce((sum, row, i) => sum + a[i] * (row[0] * b[0] + row[1] * b[1] + row[2] * b[2]), 0);
    const block = m2 && [along(across, across), along(up, up), along(across, up)].map((value) => value * this.scale ** 2);
    if (block) symbols.drawEllipse(this.pen, ...this.at(placeOf(event)), block, colour, width);
  }

  drawSelected(event) {
    const [x, y] = this.at(placeOf(event));
    const r = symbols.radiusOf(event) + 5;
    for (const [dx, dy] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      trace(this.pen, [[x + dx * r, y + dy * r], [x + dx * (r + 14), y + dy * (r + 14)]], false);
      paint(this.pen, { stroke: colours.text, width: 2.5 });
    }
    this.drawEllipse(event, colours.text, 2);
  }

  /** Which way is north or up. */
  drawCompass() {
    const [pen, x] = [this.pen, this.width - 24];
    trace(pen, [[x, 8], [x + 7, 28], [x, 23], [x - 7, 28]]);
    paint(pen, { fill: colours.text });
    const way = this.isPlan ? "Grid N" : "Up";
    this.label(way, x - pen.measureText(way).width / 2, 38, colours.text);
  }

  /** The title, the compass and the scale bar. */
  drawBearings() {
    const { pen, width, height } = this;
    this.label(this.title, 6, 12, colours.text);
    this.drawCompass();
    const metres = roundStep(45 / this.scale);
    const [left, right, y] = [width - 12 - metres * this.scale, width - 12, height - 26];
    trace(pen, [[left, y - 6], [left, y], [right, y], [right, y - 6]], false);
    paint(pen, { stroke: colours.text, width: 2 });
    const length = metres < 1000 ? `${figure(metres)} m` : `${figure(metres / 1000)} km`;
    this.label(length, (left + right - pen.measureText(length).width) / 2, y - 13, colours.text);
  }

  /** Those that matter most come first, since a name is left out where another is in its way. */
  drawNames({ zones, sensors, workplaces }, sensorStates, alertedZones) {
    const name = (place, colour) => {
      const [[x, y], text] = [this.at(placeOf(place)), shortened(place.id)];
      return this.label(text, x + 9, y, colour) || this.label(text, x - 9 - this.pen.measureText(text).width, y, colour);
    };
    const faulty = (sensor) => sensorStates.get(sensor.id) === "faulty";
    for (const zone of zones) {
      const [[x, y], alerted] = [this.cornerOf(zone), alertedZones.has(zone.id)];
      const text = `${alerted ? "! " : ""}${shortened(zone.id)}`;
      this.label(text, x, y - 9, alerted ? colours.warning : colours.zone);
    }
    for (const sensor of sensors.filter(faulty)) name(sensor, colours.warning);
    for (const place of workplaces) name(place, colours.text);
    const inSight = sensors.filter((sensor) => this.holds(...this.at(placeOf(sensor))));
    if (inSight.length <= 40) for (const sensor of inSight) if (!faulty(sensor)) name(sensor, colours.sensor);
  }

  holds = (x, y) => x >= 0 && x <= this.width && y >= 6 && y <= this.height - 6;

  /** Returns whether there was room. */
  label(text, left, y, colour) {
    const { pen } = this;
    const right = left + pen.measureText(text).width;
    const taken = this.labelled.some((box) => left < box.right + 3 && right > box.left - 3 && Math.abs(y - box.y) < LINE);
    if (taken || !this.holds(left, y) || !this.holds(right, y)) return false;
    this.labelled.push({ left, right, y });
    pen.setLineDash([]);
    Object.assign(pen, { strokeStyle: colours.inset, lineWidth: 3, lineJoin: "round", fillStyle: colour });
    pen.strokeText(text, left, y);
    pen.fillText(text, left, y);
    return true;
  }
}

const shortened = (name) => (name.length > 24 ? `${name.slice(0, 23)}…` : name);
