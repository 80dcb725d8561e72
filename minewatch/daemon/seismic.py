"""Waveforms and triggers in, picks and events out."""

import gc
from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo

import numpy as np

from minewatch.daemon.assessor import Assessor
from minewatch.daemon.health import HealthWatch
from minewatch.daemon.liveness import Liveness
from minewatch.daemon.review import Reviewer
from minewatch.daemon.rock import load_network, load_responses
from minewatch.daemon.traces import Traces
from minewatch.records import Event, Pick, Waveform
from minewatch.settings.seismic import Seismic
from minewatch.settings.size import Sizing
from minewatch.solvers.association.associator import Associator
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.picking.picker import SensorPicker
from minewatch.solvers.source.kind import Classifier
from minewatch.solvers.source.sizer import Sizer
from minewatch.times import SECOND, to_ns


class SeismicPipeline:
    """Synchronous, with no clock of its own: `take` inputs, then `advance`."""

    def __init__(
        self, settings: Seismic, id_taken: Callable[[str], bool] = lambda _: False, zone: tzinfo | None = None
    ) -> None:
        self.settings = settings
        self.network = load_network(settings)
        self.pickers: dict[str, SensorPicker] = {}
        locator = Locator(self.network, settings.location)
        left_out: set[str] = set()
        self.reviewer = Reviewer(self.network, locator, self.pickers, left_out)
        self.associator = Associator(self.network, locator, settings.association, id_taken, self.reviewer.review)
        self._wait_ns = to_ns(settings.association.wait_s)
        self.liveness = Liveness(self.network.index, self._wait_ns, to_ns(settings.silent_after_s))
        horizon_ns = self.associator.horizon_ns
        self.traces = Traces(self._wait_ns + horizon_ns + 2 * SECOND)
        self.health = HealthWatch(settings, self.traces, left_out)
        self.classifier = Classifier(settings, self.network, horizon_ns // 3, zone)
        sizer = Sizer(settings, self.network, locator, load_responses(settings))
        picks_between = self.associator.picks_between
        self._assessor = Assessor(sizer, self.classifier, self.traces, picks_between, left_out, settings.rules)
        self._picks: list[Pick] = []
        self._needed_ns: int | None = None

    def take(self, item: Waveform | Pick, now_ns: int) -> None:
        self.health.heard(item, now_ns)
        if isinstance(item, Pick):
            self.liveness.heard_trigger(item.sensor, now_ns)
            self._picks.append(item)
            return
        if item.sensor not in self.pickers:
            turned_deg = self.settings.sensors[self.network.index[item.sensor]].turned_deg
            self.pickers[item.sensor] = SensorPicker(item.sensor, self.settings.picking, self._wait_ns // 2, turned_deg)
        self.pickers[item.sensor].extend(item, now_ns)
        self.traces.add(item, now_ns)
        self.liveness.heard_waveform(item.sensor, now_ns)

    def advance(self, now_ns: int, *, last: bool = False) -> list[Pick | Event]:
        """New picks, then the revisions that they and the passing of time bring. `last` closes everything."""
        # Only now, so that the caller could still cut out the last events' samples.
        self.traces.forget(self._needed_ns, now_ns)
        self.health.review(now_ns)
        picks = self._ready_picks(now_ns, last=last)
        events = self.associator.add((pick for pick in picks if pick.sensor not in self.health.left_out), now_ns)
        picked_to_ns = self.liveness.picked_to_ns(self.pickers, now_ns)
        events += self.associator.finalise(now_ns, picked_to_ns, last=last)
        # Samples are kept until the events in them are final, for the look at weak onsets.
        open_ns, horizon_ns = self.associator.earliest_open_ns, self.associator.horizon_ns
        needed_ns = min((time_ns - horizon_ns for time_ns in (open_ns, picked_to_ns) if time_ns), default=None)
        for picker in self.pickers.values():
            picker.forget(self._wait_ns + horizon_ns, needed_ns, now_ns)
        self._needed_ns = open_ns and open_ns - horizon_ns - SECOND
        events = self._assessor.assess(events)
        self.associator.forget(now_ns)
        return [*picks, *events]

    def restore(
        self,
        waveforms: Iterable[tuple[Waveform, int]],
        picks: Sequence[Pick],
        events: Sequence[Event],
        now_ns: int,
    ) -> list[Event]:
        """Carry on after a restart, from the last waveforms, each with when it came, and what they gave."""
        picks = [pick for pick in picks if pick.sensor in self.network.index]
        for waveform, received_ns in waveforms:
            self.take(waveform, received_ns)
            again = self.pickers[waveform.sensor].picks(received_ns)
            # The last of these may have been waiting for another component when the service stopped.
            if now_ns - received_ns < self._wait_ns:
                self._picks += [pick for pick in again if not any(_same_onset(pick, old) for old in picks)]
        self._assessor.restore(events)
        usable = (pick for pick in picks if pick.sensor not in self.health.left_out)
        return self._assessor.assess(self.associator.restore(usable, events, now_ns))

    def _ready_picks(self, now_ns: int, *, last: bool) -> list[Pick]:
        picks, self._picks = self._picks, []
        for picker in self.pickers.values():
            picks += picker.picks(now_ns, last=last)
        return picks


def _same_onset(pick: Pick, other: Pick) -> bool:
    return pick.sensor == other.sensor and abs(pick.time_ns - other.time_ns) <= to_ns(3 * (pick.sigma_s or 0))


def compile_kernels(settings: Seismic) -> None:
    """Put a made-up event through a pipeline, so that the first real one waits for no compiler or import."""
    # Without the responses, which are slow to read and need no kernel.
    pipeline = SeismicPipeline(settings.model_copy(update={"size": Sizing()}))
    network = pipeline.network
    samples = np.random.default_rng(0).normal(size=1000) * np.repeat([1, 30], 500)
    pipeline.take(Waveform(settings.sensors[0].id, "Z", 0, 1000.0, samples), 0)
    picks = [
        Pick(sensor, "P", 1000 * SECOND + to_ns(travel_s))
        for sensor, travel_s in zip(network.index, network.travel_times(np.zeros(3))[::2], strict=False)
    ]
    for pick in picks:
        pipeline.take(pick, 0)
    pipeline.advance(0, last=True)
    Locator(network, settings.location).locate([(pick, "P") for pick in picks])
    # What is loaded by now lasts. Each search through it for garbage would hold an event up for 0.15 s.
    gc.collect()
    gc.freeze()
