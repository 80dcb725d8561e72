// The mine's plans. Each view keeps its picture of them, since they change far less often than the events.

import { byId, fill, html } from "./dom.js";
import { ask } from "./service.js";
import { colours, penFor } from "./symbols.js";

const RETRY_MS = 2000;
const LABEL_PX = [110, 26];

export class Plans {
  constructor(onChange) {
    Object.assign(this, { onChange, layers: [], hidden: new Set(), pictures: new WeakMap(), version: 0 });
  }

  /** The service reads them after it has started, and has none to give until then. */
  async load() {
    const asking = (this.asking = ask("plans").catch(() => null));
    const answer = await asking;
    if (asking !== this.asking) return;
    if (!answer) return setTimeout(() => asking === this.asking && this.load(), RETRY_MS);
    this.layers = answer.layers.map((layer) => ({ ...layer, title: `${layer.file}: ${layer.name}` }));
    fill("plan-remarks", answer.remarks, (remark) => html("li", {}, remark));
    byId("layers").hidden = !this.layers.length;
    byId("layer-list").replaceChildren(...this.layers.map(({ title, flat }) => {
      const box = html("input", { type: "checkbox", checked: !this.hidden.has(title) });
      box.onchange = () => this.changed(this.hidden[box.checked ? "delete" : "add"](title));
      return html("li", {}, html("label", {}, box, title, flat && " (in plan only)"));
    }));
    this.changed();
  }

  changed() {
    this.version++;
    this.onChange();
  }

  drawOn(view) {
    const layers = this.layers.filter(({ title, flat }) => !this.hidden.has(title) && (view.isPlan || !flat));
    if (!layers.length) return;
    const { width, height, canvas } = view;
    const key = JSON.stringify([this.version, width, height, view.centre, view.scale, view.direction, devicePixelRatio]);
    const kept = this.pictures.get(canvas) ?? { picture: html("canvas", {}) };
    if (kept.key !== key) draw(penFor(kept.picture, width, height), view, layers);
    this.pictures.set(canvas, { ...kept, key });
    view.pen.drawImage(kept.picture, 0, 0, width, height);
  }
}

function draw(pen, view, layers) {
  Object.assign(pen, { strokeStyle: colours.plan, fillStyle: colours.plan, lineWidth: 1, lineCap: "round" });
  for (const line of layers.flatMap((layer) => layer.lines)) {
    pen.beginPath();
    for (let i = 0; i < line.length; i += 3) pen.lineTo(...view.at([line[i], line[i + 1], line[i + 2]]));
    pen.stroke();
  }
  // One label to each part of the view, so that more of them show as it is zoomed in.
  const taken = new Set();
  for (const [text, place] of view.isPlan ? layers.flatMap((layer) => layer.labels) : []) {
    const [x, y] = view.at(place);
    const [column, row] = [Math.round(x / LABEL_PX[0]), Math.round(y / LABEL_PX[1])];
    if ([-1, 0, 1].some((i) => [-1, 0, 1].some((j) => taken.has(`${column + i} ${row + j}`)))) continue;
    taken.add(`${column} ${row}`);
    pen.fillText(text.slice(0, 24), x, y);
  }
}
