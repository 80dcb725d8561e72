"""Where the waveforms that come to this computer go: to a picker, the recent samples, and the watch on health."""

from collections.abc import Iterable, Sequence

from minewatch.pipeline.seismic.already_picked import AlreadyPicked
from minewatch.pipeline.seismic.sensor_health import HealthMonitor
from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
from minewatch.records import Pick, Waveform
from minewatch.records.channels import quantity_of
from minewatch.records.node_messages import PickerProgress
from minewatch.records.times import to_ns
from minewatch.settings.seismic import Seismic
from minewatch.solvers.picking.sensor_picker import SensorPicker


class LocalPickers:
    """Each picker keeps its samples for `kept_ns` behind its picks, for the final onsets."""

    def __init__(self, settings: Seismic, waveforms: WaveformBuffer, health: HealthMonitor, kept_ns: int) -> None:
        self._settings, self._waveforms, self._health, self._kept_ns = settings, waveforms, health, kept_ns
        self._wait_ns = to_ns(settings.association.wait_s)
        self._sensors = {sensor.id: sensor for sensor in settings.sensors}
        self._misfits: dict[str, int] = {}
        self.pickers: dict[str, SensorPicker] = {}
        self._already_picked: AlreadyPicked | None = None

    def expect_again(self, already_picked: AlreadyPicked) -> None:
        """Call before any waveform is taken."""
        self._already_picked = already_picked
        self._health.heard_before = dict(already_picked.ahead)

    def progress(self, sensors: Iterable[str] | None = None) -> dict[str, PickerProgress]:
        """Of these sensors. Or else of all, and then no less than the last run's."""
        names = self.pickers if sensors is None else sensors
        own = {name: PickerProgress((p := self.pickers[name]).picked_to_ns, p.alive, p.unbroken_ns) for name in names}
        return own | self._already_picked.ahead if self._already_picked and sensors is None else own

    def take(self, waveform: Waveform, now_ns: int, utc_offset_ns: int) -> SensorPicker:
        """A sensor is picked on one kind of instrument: its own kind, from the moment that is heard."""
        name, sensor = waveform.sensor, self._sensors[waveform.sensor]
        self._waveforms.add(waveform, now_ns)
        quantity, own = quantity_of(waveform.channel), "acceleration" if sensor.is_accelerometer else "velocity"
        misfit = (quantity != own) + (quantity == "other")
        if name not in self.pickers or misfit < self._misfits[name]:
            self.pickers[name] = SensorPicker(name, self._settings.picking, self._wait_ns // 2, sensor.turned_deg)
            self._misfits[name] = misfit
            if self._already_picked:
                self._already_picked.heard(name, now_ns)
        if misfit == self._misfits[name]:
            self._health.heard(waveform, now_ns + utc_offset_ns)
            self.pickers[name].extend(waveform, now_ns)
        return self.pickers[name]

    def picked_again(
        self, sensor: str, came_ns: int, known: Sequence[Pick], needed_from_ns: int | None, now_ns: int
    ) -> list[Pick]:
        """After a restart, as the last waveforms are taken again: the picks that the last run had yet to make.

        Those were waiting for another component. The others are `known`, though perhaps a sample or two apart.
        """
        picks = self.pickers[sensor].picks(came_ns)
        self.pickers[sensor].forget(self._kept_ns, needed_from_ns, came_ns)
        self._waveforms.forget(needed_from_ns, came_ns)
        if not picks or now_ns - came_ns >= self._wait_ns:
            return []
        times_ns = [pick.time_ns for pick in known if pick.sensor == sensor]
        return [pick for pick in picks if not pick.is_among(times_ns)]

    def picks(self, now_ns: int, *, last: bool = False) -> list[Pick]:
        picks = [pick for picker in self.pickers.values() for pick in picker.picks(now_ns, last=last)]
        return self._already_picked.without_repeats(picks, self.pickers, now_ns) if self._already_picked else picks

    def forget(self, needed_from_ns: int | None, now_ns: int, kept_ns: int | None = None) -> None:
        for picker in self.pickers.values():
            picker.forget(kept_ns or self._kept_ns, needed_from_ns, now_ns)
