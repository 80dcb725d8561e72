// The plan, and the section or the 3D view. They share one centre and one scale, which the mouse or a finger moves.

import { byId } from "./dom.js";
import { fitSizesTo, radiusOf } from "./symbols.js";
import { TurnedView } from "./turned_view.js";
import { placeOf, spansOf, View } from "./view.js";

const MARGIN_PX = 24;
const REACH_PX = 16;
const MOST_PX_PER_M = 100;
const PX_PER_RADIAN = 150;

export class Maps {
  constructor(onSelect) {
    this.canvases = [byId("plan-view"), byId("section-view")];
    this.zoom = 1;
    this.turn = [0.5, 0.5];
    this.canvases.forEach((canvas, index) => this.listen(canvas, () => this.views[index], onSelect));
    byId("facing").onchange = () => this.draw();
    byId("zoom-in").onclick = () => this.zoomBy(2, this.scene.selected && placeOf(this.scene.selected));
    byId("zoom-out").onclick = () => this.zoomBy(0.5);
    byId("zoom-fit").onclick = () => this.zoomBy(0);
    byId("enlarge").onclick = ({ target }) => (target.ariaPressed = String(target.ariaPressed !== "true"));
    new ResizeObserver(() => this.draw()).observe(byId("views"));
  }

  show(scene) {
    this.scene = scene;
    fitSizesTo(scene.chosen);
    this.draw();
  }

  draw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (!this.scene?.seismic || !this.canvases[0].clientHeight) return;
      const spans = extent(this.scene.seismic);
      const isTurned = byId("facing").value === "turned";
      const axes = [[0, 1], [Number(byId("facing").value) || 0, 2]];
      const fit = (size, axis) => Math.max(size - 2 * MARGIN_PX, 1) / (spans[axis][1] - spans[axis][0]);
      const fits = this.canvases.flatMap((c, i) => [fit(c.clientWidth, axes[i][0]), fit(c.clientHeight, axes[i][1])]);
      this.centre = spans.map(([low, high], axis) =>
        this.zoom === 1 ? (low + high) / 2 : Math.min(Math.max(this.centre[axis], low), high));
      this.scale = Math.min(...fits) * this.zoom;
      this.views = this.canvases.map((canvas, i) => new View(canvas, ...axes[i], this.centre, this.scale));
      if (isTurned) this.views[1] = this.turned(this.canvases[1], spans);
      for (const view of this.views) view.draw(this.scene);
      byId("views").className = [this.zoom > 1 && "zoomed", isTurned && "turned"].filter(Boolean).join(" ");
    });
  }

  /** It has a scale of its own, at which the mine stays in sight whichever way it faces. */
  turned(canvas, spans) {
    const [east, north, tall] = spans.map(([low, high]) => high - low);
    const [wide, tilt] = [Math.hypot(east, north), this.turn[1]];
    const high = wide * Math.abs(Math.sin(tilt)) + tall * Math.cos(tilt);
    return new TurnedView(canvas, this.turn, this.centre, Math.min(canvas.clientWidth / wide, canvas.clientHeight / high) * this.zoom);
  }

  zoomBy(factor, centre) {
    if (factor > 1 && this.scale > MOST_PX_PER_M) return;
    this.zoom = Math.max(this.zoom * factor, 1);
    this.centre = centre ?? this.centre;
    this.draw();
  }

  moved(view, dx, dy) {
    const [across, up] = view.direction;
    return this.centre.map((metres, axis) => metres + (dx * across[axis] - dy * up[axis]) / view.scale);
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
      if (!(viewOf() instanceof TurnedView) || move.shiftKey) return this.zoomBy(1, this.moved(viewOf(), dx, dy));
      const tilt = Math.min(Math.max(this.turn[1] - dy / PX_PER_RADIAN, -Math.PI / 2), Math.PI / 2);
      this.turn = [this.turn[0] - dx / PX_PER_RADIAN, tilt];
      this.draw();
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
