"""Files as journal messages, in order of time.

This runs in a process of its own, so that a long table holds up no event, and a file that crashes a reader does not
end the service.
"""

import json
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from minewatch.adapters.files.recordings.file_index import FileContent
from minewatch.adapters.files.recordings.recording import Recording
from minewatch.adapters.inputs.channel_map import Use
from minewatch.adapters.inputs.raw_message import FOLDER
from minewatch.adapters.inputs.validation import Validator
from minewatch.adapters.miniseed import encode
from minewatch.adapters.payloads.topics import Topics
from minewatch.errors import InputError
from minewatch.records import Input, Pick, Waveform
from minewatch.records.channels import ChannelId
from minewatch.records.times import SECOND, format_time
from minewatch.settings.site import Site

_CHUNK_BYTES, _CHUNK_MESSAGES = 1 << 20, 500


class Batch(NamedTuple):
    """Each file with the extent that has been taken of it. The journal already has the data up to `reached_ns`."""

    site: Site
    source: str | None
    files: dict[Path, int]
    reached_ns: int


class Chunk(NamedTuple):
    """Topics and payloads, up to `reached_ns`. Only the last chunk has `outcomes`: each file's extent and fault."""

    messages: list[tuple[str, bytes]]
    reached_ns: int
    outcomes: dict[Path, tuple[int, str | None]] | None = None


_chunks: list[Iterator[Chunk]] = []


def read_chunk(batch: Batch | None) -> Chunk | str:
    """The first of a new batch, or the next of the last one. Text says why the batch cannot go on."""
    if batch:
        _chunks[:] = [_chunks_of(batch)]
    try:
        return next(_chunks[0])
    except InputError as error:
        return str(error)


def _chunks_of(batch: Batch) -> Iterator[Chunk]:
    topics, messages, size = Topics(batch.site.site), list[tuple[str, bytes]](), 0
    with closing(
        Recording(list(batch.files), Validator(batch.site), batch.source, taken=batch.files, keeps_faults=True)
    ) as recording:
        # Before anything is journalled, so that the caller can make sure that no file has changed meanwhile.
        yield Chunk([], batch.reached_ns)
        for end_ns, items in recording.steps(SECOND):
            if end_ns > batch.reached_ns:
                step = [_message(topics, item) for item in items]
                messages, size = messages + step, size + sum(len(payload) for _, payload in step)
                if size >= _CHUNK_BYTES or len(messages) >= _CHUNK_MESSAGES:
                    yield Chunk(messages, end_ns)
                    messages, size = [], 0
        uses = recording.index.uses()
        outcomes = {
            path: (max(content.extent, batch.files[path]), _fault(path, content, uses, recording.damaged))
            for path, content in recording.index.files.items()
        }
    yield Chunk(messages, batch.reached_ns, outcomes)


def _fault(path: Path, content: FileContent, uses: dict[ChannelId, Use], damaged: set[str]) -> str | None:
    doubts = (
        f"{path}: channel {name}: {uses[name].remark}" for name in sorted(content.channels) if uses[name].in_doubt
    )
    damage = f"{path}: a record does not hold the samples that it states" if str(path) in damaged else None
    return content.fault or damage or next(doubts, None)


def _message(topics: Topics, item: Input) -> tuple[str, bytes]:
    """As it could have come over MQTT."""
    if isinstance(item, Waveform):
        unnamed = Waveform("S", item.channel, item.start_ns, item.sampling_rate, item.samples)
        return FOLDER + topics.input("waveform", item.sensor), b"".join(encode(unnamed, "", 3, 1 << 16))
    if isinstance(item, Pick):
        topic = topics.input("trigger", item.sensor)
        fields = {name: getattr(item, name) for name in ("phase", "sigma_s", "back_azimuth_deg", "amplitude")}
    else:
        topic = topics.input("water", item.source)
        fields = {name: f"{item.bounds[name]}{v!r}" if name in item.bounds else v for name, v in item.values.items()}
    return FOLDER + topic, json.dumps(fields | {"time": format_time(item.time_ns)}).encode()
