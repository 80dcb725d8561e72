"""The seismic pipeline, stage by stage: detect, associate, locate, size and classify."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from operator import call

from minewatch.pipeline.seismic.detection import Detector, SeismicInput
from minewatch.pipeline.seismic.earlier_results import EarlierResults, Recall
from minewatch.pipeline.seismic.final_location import FinalLocator
from minewatch.pipeline.seismic.sizing import EventSizing
from minewatch.records import Event, Pick, Refusal
from minewatch.settings.picker_nodes import Node
from minewatch.settings.seismic import Seismic
from minewatch.solvers.association.associator import Associator
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.seismic_model import SeismicModel
from minewatch.solvers.source.classification import Classifier
from minewatch.solvers.source.sizer import Sizer


class SeismicPipeline:
    """Synchronous, with no clock of its own: `take` inputs, then `advance`.

    The caller's clock times the waits. With `utc_offset_ns` added, it is the time of day. The caller may replace
    `run_search`, and may `take` further waveforms while that runs. They count from the next `advance`.

    A caller that wants only the final events may clear `speaks_early`. That spares much of the search, and the final
    events are the same, but a weak event may first appear two windows late.
    """

    def __init__(
        self,
        settings: Seismic,
        model: SeismicModel,
        earlier: EarlierResults | None = None,
        zone: tzinfo | None = None,
        nodes: Sequence[Node] = (),
    ) -> None:
        self.settings, self.model, self.time_zone = settings, model, zone
        self.utc_offset_ns, self.speaks_early = 0, True
        self.run_search: Callable[[Callable[[], list[Event]]], list[Event]] = call
        network = model.network
        locator = Locator(network, settings.location)
        sizer = Sizer(settings, network, locator, model.responses)
        alarming = sizer.instruments.levels(settings.sensors, settings.rules.strong_ppv_m_s)
        id_taken = earlier.has_event if earlier else lambda _: False
        self.associator = associator = Associator(network, locator, settings.association, id_taken, alarming)
        self.detector = detector = Detector(settings, associator.reach_ns, nodes, bool(sizer.instruments.calibrated))
        self.recall = Recall(earlier, associator, detector)
        self.final_locator = FinalLocator(network, locator, detector, associator.picks_between)
        self.sizing = EventSizing(sizer, detector.waveforms, detector.health.left_out, settings.rules)
        self.classifier = Classifier(settings, network, associator.reach_ns, zone)

    def take(self, item: SeismicInput, now_ns: int) -> None:
        self.detector.take(item, now_ns, self.utc_offset_ns)

    def advance(self, now_ns: int, *, last: bool = False) -> list[Pick | Event | Refusal]:
        """New picks, the revisions that they and the passing of time bring, and what was refused. `last` closes all."""
        detector, associator = self.detector, self.associator

        # Detect onsets.
        picks = detector.new_picks(now_ns, self.utc_offset_ns, last=last)
        usable, picked_to_ns = detector.usable(picks), detector.picked_to_ns(now_ns)

        # Associate them into events, each with a first location.
        self.recall.for_late_picks(usable, now_ns)
        search = partial(associator.add, usable, now_ns, None if self.speaks_early else picked_to_ns, last=last)
        events = self.run_search(search) if usable else search()

        # Locate the events that are complete again, from their final onsets.
        locate = partial(self.final_locator.locate, now_ns=now_ns, may_wait=not last)
        events += associator.finalise(now_ns, picked_to_ns, last=last, locate=locate)
        detector.release(events, associator.earliest_open_ns, picked_to_ns, now_ns, searched=not associator.put_off_ns)

        # Size each, and tell rock from blasts and noise.
        events = [self.classify(event) for event in self.sizing.sized(events)]

        refusals = associator.refusals(now_ns, picked_to_ns, last=last)
        associator.forget(now_ns)
        return [*picks, *events, *refusals]

    def classify(self, event: Event) -> Event:
        """Noise has no size."""
        kind, reason, planned = self.classifier.classify(event, self.associator.picks_between)
        if kind == "noise":
            self.sizing.discard_size(event.id)
        return replace(event, kind=kind, reason=reason, planned=planned, size=None if kind == "noise" else event.size)
