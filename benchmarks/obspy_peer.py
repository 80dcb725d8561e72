"""A plain ObsPy script that only reads, filters and triggers: `python benchmarks/obspy_peer.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import obspy
from obspy.signal.trigger import recursive_sta_lta, trigger_onset


def obspy_script(folder, detrend="simple"):
    """With ObsPy's defaults. Many scripts detrend with "linear", which doubles their time."""
    triggers = []
    for path in sorted(folder.iterdir()):
        stream = obspy.read(path)
        stream.detrend(detrend)
        stream.filter("bandpass", freqmin=200, freqmax=1500)
        for trace in stream:
            onsets = trigger_onset(recursive_sta_lta(trace.data, 16, 768), 6, 1.5)
            triggers += [
                trace.stats.starttime.ns + first * 10**9 // int(trace.stats.sampling_rate) for first, _ in onsets
            ]
    return np.array(triggers)


if __name__ == "__main__":
    print(len(obspy_script(Path(sys.argv[1]))))
