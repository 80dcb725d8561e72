// What is drawn on the maps. Each state has a shape of its own as well as a colour.

import { byId, html } from "./dom.js";
import { fixed } from "./formatting.js";

const style = getComputedStyle(document.documentElement);
const names = ["text", "faint", "grid", "line", "inset", "fresh", "old", "zone", "sensor", "warning", "info", "critical", "plan"];
export const colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));

export const FRESH_MS = 10 * 60_000;
// The 95% point of χ² with two degrees of freedom, since a view shows two of the three coordinates.
const CHI_SQUARED = 5.991;

export const doubts = (event) => event.flags.filter((flag) => !["planned", "clipped", "retracted", "reviewed", "imported"].includes(flag));

// The magnitude that is drawn 7 pixels in radius.
let reference;
// Thousands of events would hide the plans and each other at their usual size.
let shrink = 1;

export const radiusOf = ({ magnitude }) =>
  magnitude === null ? 4.5 * shrink : Math.min(Math.max(7 * shrink * 1.55 ** (magnitude - reference), 2 * shrink ** 0.5), 32);

/** Where most events would be too small to tell apart, the sizes and their legend move down, two magnitudes at a time. */
export function fitSizesTo(events) {
  const magnitudes = events.map((event) => event.magnitude).filter((value) => value !== null).sort((a, b) => a - b);
  const wanted = Math.min(2 * Math.floor((magnitudes[magnitudes.length >> 1] ?? 0) / 2 + 1.25), 0);
  const smaller = events.length > 1500 ? 0.3 : events.length > 400 ? 0.6 : 1;
  if (wanted === reference && smaller === shrink) return;
  [reference, shrink] = [wanted, smaller];
  showLegend();
}

/** Sharp on any screen, with the origin at the top left and one unit to a CSS pixel. */
export function penFor(canvas, width, height) {
  [canvas.width, canvas.height] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `${parseFloat(style.fontSize) * 0.8}px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  return pen;
}

export function trace(pen, points, closed = true) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  if (closed) pen.closePath();
}

export function paint(pen, { fill, alpha = 1, stroke, width = 1, dash = [] }) {
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: width, globalAlpha: alpha });
  if (fill) pen.fill();
  pen.globalAlpha = 1;
  pen.setLineDash(dash);
  if (stroke) pen.stroke();
}

export function circle(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function cross(pen, x, y, r, stroke) {
  trace(pen, [[x - r, y - r], [x + r, y + r], [x, y], [x - r, y + r], [x + r, y - r]], false);
  paint(pen, { stroke, width: 2 });
}

export function drawEvent(pen, x, y, event, fresh) {
  const r = radiusOf(event);
  const colour = fresh ? colours.fresh : colours.old;
  if (event.kind === "noise") return cross(pen, x, y, 3.5, colours.faint);
  const d = 1.3 * r;
  if (event.kind === "blast") trace(pen, [[x, y - d], [x + d, y], [x, y + d], [x - d, y]]);
  else if (event.magnitude === null) trace(pen, [[x - r, y - r], [x + r, y - r], [x + r, y + r], [x - r, y + r]]);
  else circle(pen, x, y, r);
  if (event.final) paint(pen, { fill: colour, alpha: fresh ? 0.85 : 0.3 + 0.5 * shrink, stroke: fresh && colours.text });
  else paint(pen, { stroke: colour, width: 2 });
  if (doubts(event).length) {
    pen.fillStyle = fresh ? colours.text : colours.faint;
    pen.fillText("?", x + r + 1, y - r);
  }
}

/** Of the covariance's block for the view's axes: the two variances and what they share, in pixels squared. */
export function drawEllipse(pen, x, y, [across, up, shared], stroke, width = 1) {
  const [mean, spread] = [(across + up) / 2, Math.hypot((across - up) / 2, shared)];
  const [long, short] = [mean + spread, mean - spread].map((variance) => Math.sqrt(CHI_SQUARED * Math.max(variance, 0)));
  pen.beginPath();
  // The canvas's y points down.
  pen.ellipse(x, y, long, short, -Math.atan2(2 * shared, across - up) / 2, 0, 2 * Math.PI);
  paint(pen, { stroke, width });
}

export function drawSensor(pen, x, y, state) {
  trace(pen, [[x, y - 7], [x + 6.5, y + 5], [x - 6.5, y + 5]]);
  const stroke = { faulty: colours.warning, unheard: colours.faint }[state];
  paint(pen, stroke ? { stroke, width: 1.5 } : { fill: colours.sensor, stroke: colours.inset });
  if (state === "faulty") cross(pen, x, y, 7, stroke);
}

export function drawWorkplace(pen, x, y) {
  trace(pen, [[x - 5, y + 5], [x - 5, y - 1], [x, y - 6], [x + 5, y - 1], [x + 5, y + 5]]);
  paint(pen, { fill: colours.inset, stroke: colours.text, width: 1.5 });
}

export const ZONE = { fill: colours.zone, alpha: 0.08, stroke: colours.zone, width: 1.5, dash: [5, 3] };
export const ALERTED_ZONE = { fill: colours.warning, alpha: 0.12, stroke: colours.warning, width: 2 };
export const EXCLUSION = { fill: colours.critical, alpha: 0.1, stroke: colours.critical, width: 2 };

function showLegend() {
  const rock = { kind: "rock", magnitude: reference - 0.5, final: true, flags: [] };
  const event = (changes, fresh = true) => (pen, x, y) => drawEvent(pen, x, y, { ...rock, ...changes }, fresh);
  const entries = [
    ...[-2, 0, 1].map((step) => [`M ${fixed(reference + step)}`, event({ magnitude: reference + step })]),
    ["no magnitude", event({ magnitude: null })],
    ["over 10 min old", event({}, false)],
    ["preliminary", event({ final: false })],
    ["flagged", event({ flags: ["edge"], magnitude: reference - 1.5 })],
    ["blast", event({ kind: "blast" })],
    ["noise", event({ kind: "noise" })],
    ["95% error ellipse", (pen, x, y) => drawEllipse(pen, x, y, [16, 6, 5], colours.text)],
    ["sensor", (pen, x, y) => drawSensor(pen, x, y, "ok")],
    ["unheard", (pen, x, y) => drawSensor(pen, x, y, "unheard")],
    ["faulty", (pen, x, y) => drawSensor(pen, x, y, "faulty")],
    ["workplace", drawWorkplace],
    ["keep clear", (pen, x, y) => { circle(pen, x, y, 9); paint(pen, EXCLUSION); }],
    ["zone", (pen) => { trace(pen, [[3, 5], [21, 5], [21, 19], [3, 19]]); paint(pen, ZONE); }],
  ];
  byId("legend").replaceChildren();
  for (const [name, draw] of entries) {
    const canvas = html("canvas", {});
    canvas.style.width = canvas.style.height = "24px";
    draw(penFor(canvas, 24, 24), 12, 12);
    byId("legend").append(html("li", {}, canvas, name));
  }
}
