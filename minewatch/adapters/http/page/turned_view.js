// The mine in three dimensions, without perspective, so that lengths across the screen keep their scale.

import { circle, colours, paint, trace } from "./symbols.js";
import { placeOf, spansOf, View } from "./view.js";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

export class TurnedView extends View {
  /** It looks along the `bearing`, and down by the `tilt`. Both are in radians. */
  constructor(canvas, [bearing, tilt], centre, scale) {
    super(canvas, null, null, centre, scale);
    const [sin, cos] = [Math.sin(bearing), Math.cos(bearing)];
    this.direction = [[cos, -sin, 0], [sin * Math.sin(tilt), cos * Math.sin(tilt), Math.cos(tilt)]];
    this.title = `3D, looking ${String(Math.round((((bearing * 180) / Math.PI) % 360) + 360) % 360).padStart(3, "0")}°: drag to turn`;
  }

  at = (place) => {
    const offset = [place[0] - this.centre[0], place[1] - this.centre[1], place[2] - this.centre[2]];
    return [this.width / 2 + dot(offset, this.direction[0]) * this.scale, this.height / 2 - dot(offset, this.direction[1]) * this.scale];
  };

  drawGrid() {
    return [];
  }

  outline([[west, east], [south, north], z]) {
    this.prism([[west, south], [east, south], [east, north], [west, north]], z);
  }

  prism(corners, levels) {
    const { pen } = this;
    pen.beginPath();
    corners.forEach((corner, i) => {
      const next = corners[(i + 1) % corners.length];
      pen.moveTo(...this.at([...next, levels[0]]));
      for (const place of [[...corner, levels[0]], [...corner, levels[1]], [...next, levels[1]]]) pen.lineTo(...this.at(place));
    });
  }

  drawZone(zone, style) {
    if (zone.sphere) circle(this.pen, ...this.at(zone.sphere.centre), zone.sphere.radius_m * this.scale);
    else if (zone.polygon) this.prism(zone.polygon.points, zone.polygon.z);
    else this.outline(placeOf(zone.box));
    paint(this.pen, { ...style, fill: zone.sphere && style.fill });
  }

  cornerOf(zone) {
    const [x, y, z] = spansOf(zone);
    return this.at([x[0], y[1], z[1]]);
  }

  drawCompass() {
    const [x, y] = [this.width - 48, 48];
    ["E", "N", "Up"].forEach((name, axis) => {
      const [dx, dy] = [this.direction[0][axis], -this.direction[1][axis]];
      trace(this.pen, [[x, y], [x + 24 * dx, y + 24 * dy]], false);
      paint(this.pen, { stroke: colours.text, width: 1.5 });
      this.label(name, x + 34 * dx - 5, y + 34 * dy, colours.text);
    });
  }
}
