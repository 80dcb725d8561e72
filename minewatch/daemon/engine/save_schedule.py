"""When the engine commits. Each commit writes whole pages, so a quiet stream of waveforms gets few."""

from minewatch.adapters.store.journal import Progress
from minewatch.records.times import SECOND

_ROUND_NS, _MINUTE_NS = 5 * SECOND, 60 * SECOND


class SaveSchedule:
    """What can wait is saved in rounds, which survive a power cut. `synced` is the progress at the last of those."""

    def __init__(self, progress: Progress) -> None:
        self._saved = self.synced = progress
        self._round_ns = 0

    def begins_round(self, progress: Progress) -> bool:
        if progress.clock_ns - self._round_ns < _ROUND_NS:
            return False
        self._round_ns = progress.clock_ns
        return True

    def is_due(self, progress: Progress, *, is_round: bool, has_results: bool) -> bool:
        saved = self._saved
        if (saved.processed_id, saved.prompt_id) != (progress.processed_id, progress.prompt_id):
            return True
        # With nothing else to store, the clock still is, so that retention goes on in a quiet mine.
        is_new_minute = saved.clock_ns // _MINUTE_NS != progress.clock_ns // _MINUTE_NS
        return is_new_minute or (is_round and (has_results or self.synced.spool_id != progress.spool_id))

    def note_saved(self, progress: Progress, *, is_round: bool) -> None:
        self._saved = progress
        if is_round:
            self.synced = progress
