// An event's waveforms at full size, with picks that the mouse, a finger or the keyboard can move.

import { byId, fill, html, say, svg } from "./dom.js";
import { axis, channelsOf, drawn, percent, upright } from "./lanes.js";
import { ask } from "./service.js";
import { figure, fixed } from "./formatting.js";

const SENSORS_AT_ONCE = 24;
const SETTLE_MS = 120;
const [SHORTEST_S, LONGEST_S] = [0.001, 200];

export class PickLanes {
  /** `onEdit` is told each time that a person has changed the picks. */
  constructor(onEdit) {
    this.onEdit = onEdit;
    const lanes = byId("pick-lanes");
    lanes.onpointerdown = (press) => this.press(press);
    lanes.onpointermove = (move) => this.move(move);
    lanes.onpointerleave = () => (this.pointed = null);
    lanes.onlostpointercapture = () => this.release();
    lanes.onwheel = (wheel) => {
      if (!wheel.ctrlKey && !wheel.shiftKey) return;
      wheel.preventDefault();
      this.zoom(1.3 ** Math.sign(wheel.deltaY || wheel.deltaX), this.secondsAt(wheel));
    };
    byId("editor").addEventListener("keydown", (press) => this.key(press));
    byId("trace-in").onclick = () => this.zoom(0.5);
    byId("trace-out").onclick = () => this.zoom(2);
    byId("trace-fit").onclick = () => this.look(this.whole);
    byId("pick-drop").onclick = () => this.drop();
    byId("low-hz").onchange = byId("high-hz").onchange = () => this.load();
  }

  open({ event, sensors, span_s, picks, predicted }) {
    if (event.id !== this.id) Object.assign(this, { id: event.id, traces: {}, span: span_s, current: null, pointed: null });
    Object.assign(this, { sensors, predicted, whole: span_s, picks: picks.map((pick) => ({ ...pick })) });
    this.current = this.picks.find((pick) => pick.sensor === this.current?.sensor && pick.phase === this.current.phase);
    this.plots = new Map(sensors.map(({ sensor }) => [sensor, { traces: svg("g", {}), marks: svg("g", {}) }]));
    byId("pick-lanes").replaceChildren(...sensors.map((sensor) => this.lane(sensor)));
    this.look(this.span);
  }

  /** The residuals and predicted times of a trial location. */
  judged({ picks, predicted }) {
    const same = (a, b) => a.sensor === b.sensor && a.phase === b.phase && Math.abs(a.at_s - b.at_s) < 1e-8;
    for (const pick of this.picks) Object.assign(pick, picks.find((other) => same(pick, other)));
    this.predicted = predicted;
    this.drawMarks();
  }

  lane({ sensor, distance_m }) {
    const { traces, marks } = this.plots.get(sensor);
    const adders = ["P", "S"].map((phase) => {
      const button = html("button", { class: "editing", "aria-label": `Pick ${phase} on ${sensor}` }, phase);
      button.onclick = () => this.set(sensor, phase);
      return button;
    });
    const plot = svg("svg", { "aria-label": `Waveforms and picks of ${sensor}` }, traces, marks);
    return html("div", { class: "lane", "data-sensor": sensor },
      html("p", {}, sensor, html("small", {}, distance_m !== null && `${fixed(distance_m)} m`), adders), plot);
  }

  look(span) {
    this.span = span;
    this.draw();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.load(), SETTLE_MS);
  }

  zoom(factor, at = this.current?.at_s ?? (this.span[0] + this.span[1]) / 2) {
    const length = (this.span[1] - this.span[0]) * factor;
    if (length < SHORTEST_S || length > LONGEST_S) return;
    const isInSight = at >= this.span[0] && at <= this.span[1];
    this.look(isInSight ? this.span.map((end) => at + (end - at) * factor) : [at - length / 2, at + length / 2]);
  }

  async load() {
    const corners = [["low_hz", byId("low-hz").value], ["high_hz", byId("high-hz").value]].filter(([, hz]) => hz > 0);
    const points = Math.max(Math.min(Math.round(this.box.width), 2000), 10);
    const query = new URLSearchParams([["start_s", this.span[0].toFixed(7)], ["stop_s", this.span[1].toFixed(7)], ["points", points], ...corners]);
    const turn = (this.turn = {});
    try {
      for (let offset = 0; offset < this.sensors.length; offset += SENSORS_AT_ONCE) {
        const answer = await ask(`events/${encodeURIComponent(this.id)}/traces?${query}&offset=${offset}`);
        if (turn !== this.turn) return;
        Object.assign(this.traces, answer.sensors);
        this.draw(Object.keys(answer.sensors));
      }
      say("trace-note", Object.values(this.traces).some(({ peak }) => peak !== null) ? "" : "No waveforms were kept of this span.");
    } catch (error) {
      if (turn === this.turn) say("trace-note", `The waveforms cannot be shown: ${error.message}.`);
    }
  }

  draw(sensors = this.plots.keys()) {
    fill("pick-axis", [this.span], axis);
    for (const sensor of sensors) {
      const [own, plot] = [this.traces[sensor]?.traces ?? [], this.plots.get(sensor)?.traces];
      plot?.replaceChildren(...drawn(own, this.span));
      if (own.length) plot?.parentNode.style.setProperty("height", `${Math.max(2.6 * channelsOf(own).length, 5)}rem`);
    }
    this.drawMarks();
  }

  /** The marks are moved and not made anew, so that the keyboard's focus stays on its pick. */
  drawMarks() {
    this.nodes ??= new WeakMap();
    for (const [sensor, { marks }] of this.plots) {
      const own = this.picks.filter((pick) => pick.sensor === sensor).map((pick) => this.mark(pick));
      for (const node of [...marks.children]) if (!own.includes(node)) node.remove();
      marks.prepend(...Object.entries(this.predicted[sensor] ?? {}).map(([phase, at]) =>
        svg("g", { class: `predicted ${phase}` }, upright(percent(at, this.span)),
          svg("text", { x: percent(at, this.span), y: "100%", dx: 3, dy: -3 }, innerWidth < 600 ? phase : `${phase} due`))));
      marks.append(...own.filter((node) => node.parentNode !== marks));
    }
    byId("pick-drop").disabled = !this.current;
  }

  mark(pick) {
    const node = this.nodes.get(pick) ?? svg("g", { tabindex: 0, role: "slider", "aria-label": `${pick.phase} pick of ${pick.sensor}` },
      upright(0), upright(0, { class: "grip" }), svg("text", { dx: -4, y: "1em" }));
    this.nodes.set(pick, Object.assign(node, { pick }));
    if (!node.isWatched) node.addEventListener("focus", () => this.choose(pick));
    const x = percent(pick.at_s, this.span);
    Object.assign(node, { isWatched: true, ariaValueNow: pick.at_s });
    node.setAttribute("class", `pick ${pick.phase[0]} ${pick.used ? "" : "unused"} ${pick === this.current ? "current" : ""}`);
    for (const line of node.querySelectorAll("line")) for (const end of ["x1", "x2"]) line.setAttribute(end, x);
    node.lastChild.setAttribute("x", x);
    node.lastChild.textContent = pick.residual_s === null || innerWidth < 600 ? pick.phase : `${figure(Number((1000 * pick.residual_s).toFixed(2)))} ms  ${pick.phase}`;
    return node;
  }

  choose(pick) {
    this.current = pick;
    this.drawMarks();
  }

  get box() {
    return byId("pick-lanes").querySelector("svg").getBoundingClientRect();
  }

  secondsAt({ clientX }) {
    return this.span[0] + ((clientX - this.box.left) / this.box.width) * (this.span[1] - this.span[0]);
  }

  press(press) {
    if (press.button || !press.target.closest("svg")) return;
    const pick = press.target.closest(".pick")?.pick;
    this.drag = { pick: this.isEditable && pick, from: this.secondsAt(press), x: press.clientX, at_s: pick?.at_s };
    byId("pick-lanes").setPointerCapture(press.pointerId);
    if (pick) this.choose(pick);
  }

  move(move) {
    const [drag, at] = [this.drag, this.secondsAt(move)];
    if (!drag) return (this.pointed = move.target.closest("svg") && { sensor: move.target.closest(".lane").dataset.sensor, at });
    drag.hasMoved ||= Math.abs(move.clientX - drag.x) > 2;
    if (!drag.hasMoved) return;
    if (!drag.pick) return this.look(this.span.map((end) => end + drag.from - at));
    Object.assign(drag.pick, { at_s: drag.at_s + at - drag.from, residual_s: null, used: true });
    this.drawMarks();
  }

  release() {
    const drag = this.drag;
    this.drag = null;
    if (drag?.pick && drag.hasMoved) this.place(drag.pick, drag.pick.at_s);
  }

  key(press) {
    if (press.target.closest("input, textarea, select") || press.ctrlKey || press.metaKey || press.altKey) return;
    const [key, pick] = [press.key.toUpperCase(), this.isEditable && this.current];
    const step = ({ ARROWLEFT: -1, ARROWRIGHT: 1 }[key] ?? 0) * (this.span[1] - this.span[0]) * (press.shiftKey ? 0.02 : 0.001);
    const sensor = this.pointed?.sensor ?? press.target.closest(".lane")?.dataset.sensor;
    if (step && pick) this.place(pick, pick.at_s + step);
    else if (step) this.look(this.span.map((end) => end + 50 * step));
    else if ((key === "DELETE" || key === "BACKSPACE") && pick) this.drop();
    else if ((key === "P" || key === "S") && sensor && this.isEditable) this.set(sensor, key, this.pointed?.at);
    else if ("+=-".includes(key)) this.zoom(key === "-" ? 2 : 0.5, this.pointed?.at);
    else return;
    press.preventDefault();
  }

  /** Without a time, a new pick goes where its wave is due, and one that is there is only chosen. */
  set(sensor, phase, at) {
    let pick = this.picks.find((own) => own.sensor === sensor && own.phase[0] === phase);
    if (pick && at === undefined) return this.nodes.get(pick).focus({ preventScroll: true });
    if (!pick) this.picks.push((pick = { sensor, phase }));
    this.place(pick, at ?? this.predicted[sensor]?.[phase] ?? (this.span[0] + this.span[1]) / 2);
  }

  place(pick, at) {
    this.choose(Object.assign(pick, { at_s: Number(at.toFixed(6)), residual_s: null, used: true }));
    this.nodes.get(pick).focus({ preventScroll: true });
    this.onEdit();
  }

  drop() {
    const lane = this.nodes.get(this.current).closest(".lane");
    this.picks = this.picks.filter((pick) => pick !== this.current);
    this.choose(null);
    lane.querySelector("button").focus({ preventScroll: true });
    this.onEdit();
  }
}
