"""Test mines with a known truth, made by moving real traces and real noise to another geometry."""

import numpy as np
import obspy

from minewatch.adapters.files.seismic_model import load_network
from minewatch.records import Waveform
from minewatch.records.times import to_ns
from tests.support.sites import read_csv, seconds

# Of each trace, the samples ahead of the analyst's pick that are kept.
_LEAD = 4


def real_arrivals(data, name):
    """Vertical traces from the analysts' P picks on, each with its S waves and coda, and scaled to a peak of 1."""
    if name == "coal_mine":
        rows = [row for row in read_csv(data / name / "picks.csv") if (row["mode"], row["phase"]) == ("manual", "P")]
        picked = [(row["sensor"], obspy.UTCDateTime(seconds(row["time"]))) for row in rows]
    else:
        picks = obspy.read_events(data / name / "picks.qml")[0].picks
        picked = [(pick.waveform_id.station_code, pick.time) for pick in picks if pick.phase_hint == "P"]
    stream, arrivals = obspy.read(data / name / "*.mseed").select(component="Z"), []
    for sensor, time in picked:
        for trace in stream.select(station=sensor):
            if trace.stats.starttime < time < trace.stats.endtime:
                at = round((time - trace.stats.starttime) * trace.stats.sampling_rate)
                samples = trace.data[at - _LEAD : at + 1500] - trace.data[max(at - 200, 0) : at].mean()
                fade = np.minimum(np.linspace(3, 0, len(samples)), 1)
                arrivals.append(samples * fade / np.abs(samples).max())
    return arrivals


def real_noise(data):
    """The glacier's channels, with all their crackle, each scaled to a usual level of 1."""
    traces = obspy.read(data / "glacier_bed/waveforms/*").detrend().filter("highpass", freq=5)
    return [trace.data / np.median(np.abs(trace.data)) / 1.48 for trace in traces]


def triggered_event(site, source, arrivals, noise, *, rate=4000, velocity_error=0.03, seed=0):
    """Two seconds on each sensor. The real samples are played at `rate`, and S is a real trace slowed by a half.

    The times are those of the site's model, with each sensor's paths wrong by about `velocity_error`.
    """
    network, rng, waveforms = load_network(site.seismic), np.random.default_rng(seed), []
    travel_s = network.travel_times(np.subtract(source.position, network.origin))
    for name, index in network.index.items():
        channel, stretch = noise[rng.integers(len(noise))], 1 + velocity_error * rng.normal()
        first = rng.integers(len(channel) - 2 * rate)
        samples = channel[first : first + 2 * rate] * 1.7 ** rng.normal()
        for s_wave in (0, 1):
            wave, slowed = arrivals[rng.integers(len(arrivals))], 1 + s_wave / 2
            wave = np.interp(np.arange(0, len(wave), 1 / slowed), np.arange(len(wave)), wave)
            at = round((0.4 + stretch * travel_s[2 * index + s_wave]) * rate - _LEAD * slowed)
            size = source.strength * 0.02 / max(travel_s[2 * index], 0.01) * 3**s_wave * rng.uniform(0.4, 1)
            part = samples[at : at + len(wave)]
            part += size * wave[: len(part)]
        waveforms.append(Waveform(name, "GPZ", source.time_ns - to_ns(0.4), float(rate), np.rint(100 * samples)))
    return waveforms
