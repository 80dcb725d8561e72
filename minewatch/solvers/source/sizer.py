"""Cut each sensor's waves out of its record, and size the event from them."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from minewatch.records import Origin, Response, Shaking, Size, Waveform
from minewatch.records.channels import instrument_of
from minewatch.records.events import BELOW_NOISE, IMPLAUSIBLE
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Seismic
from minewatch.solvers.location.event_arrays import STRETCH
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.source.brune_fit import fit_brune
from minewatch.solvers.source.ground_motion import Motion, extremes, is_clipped
from minewatch.solvers.source.instrument_response import Instruments
from minewatch.solvers.source.source_parameters import Radiated, radiated, size_of, with_moment_of_both
from minewatch.solvers.traveltime.sensor_network import Network

# An S window is half the travel time, or this many samples. It is stretched for a corner that needs more cycles.
_SAMPLES, _STRETCH, _CYCLES = 256, 4, 6
_NOISE_NS = SECOND // 4
# Rock does not move faster, and no geophone feels less. Beyond these, an amplitude or a sensitivity is in a wrong unit.
_SLOWEST_M_S, _FASTEST_M_S = 1e-11, 20.0
# No rock holds such an apparent stress, and no mine has had such an event.
_MOST_STRESS_PA, _MOST_MAGNITUDE = 2e8, 6.0
# A velocity is out by at least this share, and by the second where each event has its own.
_VELOCITY_ERRORS = 0.03, 0.1
# How much of the coda a window takes in is not known, and is much the same on every sensor.
_SCATTERING_ERROR = 0.3
_NEAREST_M = 5.0
# Spectra come from this many of the nearest sensors.
_MOST_SENSORS, _FEWEST_PLATEAUS = 12, 3


class Ray(NamedTuple):
    sensor: str
    distance_m: float
    origin_ns: int
    p_ns: int
    s_ns: int

    def window_ns(self, sampling_rate: float) -> int:
        return max((self.s_ns - self.origin_ns) // 2, to_ns(_SAMPLES / sampling_rate))

    def span_ns(self, sampling_rate: float) -> tuple[int, int]:
        """All that sizing can use: the noise, and the longest S window."""
        window_ns = self.window_ns(sampling_rate)
        return self.p_ns - max(_NOISE_NS, window_ns), self.s_ns + _STRETCH * window_ns


class _Record(NamedTuple):
    ray: Ray
    motion: Motion
    window_ns: int


class Sizer:
    def __init__(self, settings: Seismic, network: Network, locator: Locator, responses: Iterable[Response]) -> None:
        self._settings = settings.size
        self._network = network
        self._locator = locator
        self._sensors = {sensor.id: sensor for sensor in settings.sensors}
        self.instruments = Instruments(settings.sensors, responses)

    def rays(self, origin: Origin) -> list[Ray]:
        """To every sensor, nearest first. A pick goes before the predicted time."""
        assert origin.position is not None
        travel_s = self._locator.travel_times(self._locator.recall(origin)).tolist()
        picked = {(a.pick.sensor, a.phase[0]): a.pick.time_ns for a in origin.arrivals if a.used}
        rays = []
        for name, sensor in self._sensors.items():
            paths = {phase: self._network.path(name, "P") + i for i, phase in enumerate("PS")}
            p_ns, s_ns = (
                picked.get((name, phase), origin.time_ns + to_ns(travel_s[path] + self._network.delay_s(name, path)))
                for phase, path in paths.items()
            )
            if origin.unlocated:
                s_ns = p_ns + to_ns(self._network.crossing_s)
            elif (name, "S") not in picked:
                # A window that opened late would lose the pulse.
                s_ns -= to_ns(self._network.tolerance_s * (0.5 if self._network.knows_s else 1.5))
            distance_m = max(math.dist(origin.position, sensor.position), _NEAREST_M)
            rays.append(Ray(name, distance_m, origin.time_ns, p_ns, max(s_ns, p_ns)))
        return sorted(rays, key=lambda ray: ray.distance_m)

    def size(
        self,
        origin: Origin,
        rays: Sequence[Ray],
        traces: Callable[[Ray], Sequence[Waveform]],
        left_out: Collection[str] = (),
    ) -> Size | None:
        """From each sensor's waveforms, or else from its triggers' amplitudes. None where nothing was measured."""
        amplitudes: dict[str, float] = {}
        for pick, _, _, used in origin.arrivals:
            if used and pick.amplitude:
                amplitudes[pick.sensor] = max(abs(pick.amplitude), amplitudes.get(pick.sensor, 0))
        shaking: list[Shaking] = []
        records: list[_Record] = []
        implausible: list[str] = []
        for ray in rays:
            sensor = self._sensors[ray.sensor]
            if ray.sensor in left_out:
                continue
            components = self._components(ray, traces(ray)) if ray.sensor in self.instruments.calibrated else []
            if components:
                motion = Motion(components, ray.p_ns, ray.s_ns)
                window_ns = ray.window_ns(components[0][0].sampling_rate)
                ppv_m_s = motion.peak_velocity(ray.s_ns + 2 * window_ns)
                clipped = any(is_clipped(waveform.samples, sensor.clip_counts) for waveform, _ in components)
                if not clipped and len(records) < _MOST_SENSORS and _is_plausible(ppv_m_s):
                    records.append(_Record(ray, motion, window_ns))
            elif amplitude := amplitudes.get(ray.sensor):
                ppv_m_s = self.instruments.velocity(sensor, amplitude, ray.p_ns)
                clipped = amplitude >= 0.99 * (sensor.clip_counts or math.inf)
            else:
                continue
            if not _is_plausible(ppv_m_s):
                implausible.append(ray.sensor)
            elif ppv_m_s:
                shaking.append(Shaking(ray.sensor, ray.distance_m, *((None, ppv_m_s) if clipped else (ppv_m_s, None))))
        # A wrong unit is most often the whole table's, and then the few sensors that stay within bounds share it.
        size = None if len(implausible) > len(shaking) else self._measured(origin, shaking, records)
        if size is None or (size.apparent_stress_pa or 0) > _MOST_STRESS_PA or (size.magnitude or 0) > _MOST_MAGNITUDE:
            suspects = (*implausible, *(each.sensor for each in shaking))
            return Size((), flags=(IMPLAUSIBLE,), implausible_sensors=tuple(sorted(suspects)))
        if size.sensors or size.scale:
            return size._replace(implausible_sensors=tuple(sorted(implausible)))
        return size._replace(flags=(BELOW_NOISE,)) if records else None

    def _measured(self, origin: Origin, shaking: Sequence[Shaking], records: Sequence[_Record]) -> Size:
        if origin.unlocated:
            # With no distances, there is no magnitude.
            return Size(tuple(shaking))
        vp_m_s, vs_m_s = self._speeds(origin)
        s_wave = self._s_wave(records, vs_m_s)
        p_wave = self._wave("P", records, vp_m_s, 0)[0] if s_wave else None
        if s_wave:
            s_wave = with_moment_of_both(s_wave, p_wave)
            s_wave = s_wave._replace(log_error=math.hypot(s_wave.log_error, self._error_of_paths(origin, records)))
        return size_of(shaking, s_wave, p_wave, vs_m_s, self._settings) if shaking or s_wave else Size(())

    def _error_of_paths(self, origin: Origin, records: Sequence[_Record]) -> float:
        """As a share of the moment, which goes with the distance and with the cube of the S speed."""
        ray = records[len(records) // 2].ray
        misfit = (origin.rms_s or 0) * SECOND / max(ray.p_ns - ray.origin_ns, 1)
        least = _VELOCITY_ERRORS[bool(np.ptp(self._network.bounds[:, STRETCH])) or not self._network.knows_s]
        return math.hypot(
            3 * min(max(2 * misfit, least), 0.3), min((origin.error_m or 0) / ray.distance_m, 1), _SCATTERING_ERROR
        )

    def _components(self, ray: Ray, waveforms: Sequence[Waveform]) -> list[tuple[Waveform, Response]]:
        """Up to three live ones of one instrument, cut to their shared span. A geophone is best, unless it clipped."""
        instruments: dict[tuple[str, float], list[tuple[Waveform, Response]]] = {}
        for waveform in waveforms:
            response = self.instruments.response(ray.sensor, waveform.channel, ray.p_ns)
            # A triggered window may end before the S window does.
            least_ns = ray.window_ns(waveform.sampling_rate) // 2
            covers = waveform.start_ns < ray.p_ns and waveform.end_ns >= ray.s_ns + least_ns
            (high, _), (low, _) = extremes(waveform.samples)
            if response and covers and 0 < high - low < 1e100:
                key = instrument_of(waveform.channel), waveform.sampling_rate
                instruments.setdefault(key, []).append((waveform, response))
        groups = sorted(instruments.values(), key=lambda group: (group[0][1].accelerometer, -group[0][0].sampling_rate))
        if len(groups) > 1:
            clip_counts = self._sensors[ray.sensor].clip_counts
            groups.sort(key=lambda group: any(is_clipped(waveform.samples, clip_counts) for waveform, _ in group))
        chosen = groups[0][:3] if groups else []
        start_ns = max((waveform.start_ns for waveform, _ in chosen), default=0)
        return [(w.between(start_ns, w.end_ns), response) for w, response in chosen]

    def _speeds(self, origin: Origin) -> tuple[float, float]:
        slopes = np.linalg.norm(self._network.rays(np.array(origin.position) - self._network.origin)[1:], axis=0)
        vp_m_s = origin.vp_m_s or 1 / median(slopes[::2].tolist())
        return vp_m_s, vp_m_s * median((slopes[::2] / np.maximum(slopes[1::2], 1e-12)).tolist())

    def _s_wave(self, records: Sequence[_Record], vs_m_s: float) -> Radiated | None:
        wave, too_short = self._wave("S", records, vs_m_s, 1)
        return (self._wave("S", records, vs_m_s, _STRETCH)[0] or wave) if too_short else wave

    def _wave(
        self, phase: str, records: Sequence[_Record], speed_m_s: float, stretch: int
    ) -> tuple[Radiated | None, bool]:
        """And whether the windows were too short for its corner."""
        found = []
        for ray, motion, window_ns in records:
            start_ns, stop_ns = (ray.p_ns, ray.s_ns) if phase == "P" else (ray.s_ns, ray.s_ns + stretch * window_ns)
            stop_ns = min(stop_ns, motion.end_ns)
            if spectrum := motion.spectrum(start_ns, stop_ns):
                found.append((spectrum, (start_ns - ray.origin_ns) / SECOND, ray.distance_m, stop_ns - start_ns))
        # One sensor may lie on a node of the radiation, and cannot tell attenuation from the corner.
        if len(found) < 2:
            return None, False
        spectra, travel_s, distances_m, windows_ns = zip(*found, strict=True)
        fit = fit_brune(spectra, travel_s, self._settings.quality)
        # A short window or a deaf geophone misses the plateau, which is then only extrapolated.
        reaching = np.array([spectrum.hz[0] <= fit.best_corner_hz / 2 for spectrum in spectra])
        logs = np.log(fit.plateaus * distances_m)[reaching if reaching.sum() >= _FEWEST_PLATEAUS else slice(None)]
        wave = radiated(phase, math.exp(np.median(logs)), fit.corner_hz, speed_m_s, self._settings)
        # The median's own error, from the scatter of the sensors, which the radiation pattern alone makes this large.
        scatter = max(1.48 * float(np.median(np.abs(logs - np.median(logs)))), 0.3) * 1.25 / math.sqrt(len(logs))
        too_short = fit.below_band or fit.best_corner_hz * median(windows_ns) < _CYCLES * SECOND
        return wave._replace(log_error=math.hypot(scatter, fit.log_error), lower_bound=fit.below_band), too_short


def _is_plausible(ppv_m_s: float | None) -> bool:
    return not ppv_m_s or _SLOWEST_M_S < ppv_m_s < _FASTEST_M_S
