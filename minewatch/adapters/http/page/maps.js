// The plan and the section. They share one centre and one scale, which the mouse or a finger moves.

import { byId } from "./dom.js";
import { fitSizesTo, radiusOf } from "./symbols.js";
import { placeOf, spansOf, View } from "./view.js";

const MARGIN_PX = 24;
const REACH_PX = 16;
const MOST_PX_PER_M = 100;

export class Maps {
  constructor(onSelect) {
    this.canvases = [byId("plan-view"), byId("section-view")];
    this.zoom = 1;
    this.canvases.forEach((canvas, index) => this.listen(canvas, () => this.views[index], onSelect));
    byId("facing").onchange = () => this.draw();
    byId("zoom-in").onclick = () => this.zoomBy(2, this.scene.selected && placeOf(this.scene.selected));
    byId("zoom-out").onclick = () => this.zoomBy(0.5);
    byId("zoom-fit").onclick = () => this.zoomBy(0);
    new ResizeObserver(() => this.draw()).observe(byId("views"));
  }

  show(scene) {
    this.scene = scene;
    fitSizesTo(scene.events);
    this.draw();
  }

  draw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (!this.scene?.seismic || !this.canvases[0].clientHeight) return;
      const spans = extent(this.scene.seismic);
      const axes = [[0, 1], [Number(byId("facing").value), 2]];
      const fit = (size, axis) => Math.max(size - 2 * MARGIN_PX, 1) / (spans[axis][1] - spans[axis][0]);
      const fits = this.canvases.flatMap((c, i) => [fit(c.clientWidth, axes[i][0]), fit(c.clientHeight, axes[i][1])]);
      this.centre = spans.map(([low, high], axis) =>
        this.zoom === 1 ? (low + high) / 2 : Math.min(Math.max(this.centre[axis], low), high));
      this.scale = Math.min(...fits) * this.zoom;
      this.views = this.canvases.map((canvas, i) => new View(canvas, ...axes[i], this.centre, this.scale));
      for (const view of this.views) view.draw(this.scene);
      byId("views").className = this.zoom > 1 ? "zoomed" : "";
    });
  }

  zoomBy(factor, centre) {
    if (factor > 1 && this.scale > MOST_PX_PER_M) return;
    this.zoom = Math.max(this.zoom * factor, 1);
    this.centre = centre ?? this.centre;
    this.draw();
  }

  moved(view, dx, dy) {
    const centre = [...this.centre];
    centre[view.across] += dx / view.scale;
    centre[view.up] -= dy / view.scale;
    return centre;
  }

  listen(canvas, viewOf, onSelect) {
    let last;
    let draggedPx;
    canvas.onpointerdown = (press) => {
      [last, draggedPx] = [press, 0];
      canvas.setPointerCapture(press.pointerId);
    };
    canvas.onpointermove = (move) => {
      if (move.pointerId !== last?.pointerId) return;
      const [dx, dy] = [last.clientX - move.clientX, last.clientY - move.clientY];
      [last, draggedPx] = [move, draggedPx + Math.hypot(dx, dy)];
      this.zoomBy(1, this.moved(viewOf(), dx, dy));
    };
    canvas.onlostpointercapture = () => (last = null);
    canvas.onclick = ({ offsetX, offsetY }) => {
      const event = draggedPx < REACH_PX / 2 && nearest(this.scene.events, viewOf(), offsetX, offsetY);
      if (event) onSelect(event.id);
    };
    canvas.onwheel = (wheel) => {
      // Where the page scrolls, the wheel is its own unless Ctrl is held.
      if (!wheel.ctrlKey && document.documentElement.scrollHeight > innerHeight) return;
      wheel.preventDefault();
      const [view, factor] = [viewOf(), 1.25 ** -Math.sign(wheel.deltaY)];
      const share = 1 - 1 / factor;
      this.zoomBy(factor, this.moved(view, (wheel.offsetX - view.width / 2) * share, (wheel.offsetY - view.height / 2) * share));
    };
  }
}

/** The volume, and whatever sensor, workplace or zone lies outside it. */
function extent({ volume, sensors, workplaces, zones }) {
  const places = [...sensors, ...workplaces].map(placeOf);
  return placeOf(volume).map((span, axis) => {
    const values = [...span, ...places.map((place) => place[axis]), ...zones.flatMap((zone) => spansOf(zone)[axis])];
    return [Math.min(...values), Math.max(...values)];
  });
}

function nearest(events, view, x, y) {
  let best = { px: Infinity };
  for (const event of events) {
    const [ex, ey] = view.at(placeOf(event));
    const px = Math.hypot(ex - x, ey - y);
    if (px < Math.max(REACH_PX, radiusOf(event)) && px < best.px) best = { px, event };
  }
  return best.event;
}
