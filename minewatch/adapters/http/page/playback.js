// Plays the chosen events through time.

import { byId, say } from "./dom.js";
import { dateAndTime } from "./formatting.js";

const LASTS_MS = 20_000;
const FRAME_MS = 80;
// While it plays, the events of this last share of the span are drawn as fresh.
const FRESH_SHARE = 0.04;

export class Playback {
  constructor(onMove) {
    this.slider = byId("play-at");
    this.slider.oninput = onMove;
    byId("play").onclick = () => {
      if (this.timer) return this.pause();
      if (this.share >= 1) this.slider.value = 0;
      say("play", "Pause");
      this.timer = setInterval(() => {
        this.slider.value = this.share + FRAME_MS / LASTS_MS;
        if (this.share >= 1) this.pause();
        onMove();
      }, FRAME_MS);
    };
  }

  get share() {
    return Number(this.slider.value);
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    say("play", "Play");
  }

  rewind() {
    this.pause();
    this.slider.value = 1;
  }

  /** The events up to the slider, and the moment that it stands at. At its end, that is the present. */
  moment(events, nowMs) {
    const isPast = this.share < 1 && events.length > 0;
    const [first, last] = [Math.min, Math.max].map((pick) => isPast && pick(...events.map((event) => event.ms)));
    const atMs = first + this.share * (last - first);
    say("play-time", isPast ? `Up to ${dateAndTime(atMs)}, not live` : "", "warning");
    return isPast ? { events: events.filter((event) => event.ms <= atMs), nowMs: atMs, freshMs: FRESH_SHARE * (last - first) } : { events, nowMs };
  }
}
