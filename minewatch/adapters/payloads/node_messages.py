"""The messages between picker nodes and the service, as JSON and back. Times are integer nanoseconds."""

import base64
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Base64Bytes, BaseModel, ConfigDict, Field, ValidationError

from minewatch.adapters import miniseed
from minewatch.adapters.miniseed.storage_encoding import storage_records
from minewatch.adapters.payloads.results import to_json
from minewatch.errors import InputError
from minewatch.records import Pick
from minewatch.records.node_messages import (
    NodeMessage,
    NodeReply,
    NodeReport,
    NodeRequest,
    NodeSamples,
    OnsetWindow,
    PickerProgress,
)
from minewatch.records.times import EARLIEST_NS, LATEST_NS, SECOND

_Time = Annotated[int, Field(ge=EARLIEST_NS, lt=LATEST_NS)]
_Length = Annotated[int, Field(ge=0, lt=LATEST_NS)]
_Text = Annotated[str, Field(max_length=1000)]
_Size = Annotated[float, Field(ge=0, le=1e100)] | None
_Seconds = Annotated[float, Field(ge=0, le=100)] | None


class _Payload(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Pick(_Payload):
    sensor: _Text
    time_ns: _Time
    sigma_s: _Seconds = None
    back_azimuth_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    amplitude: _Size = None
    period_s: _Seconds = None
    snr: _Size = None
    recorded_s: _Size = None
    rms: _Size = None
    rms_before: _Size = None
    vertical_share: Annotated[float, Field(ge=0, le=1)] | None = None

    def record(self) -> Pick:
        return Pick(phase=None, **vars(self))


class _Progress(_Payload):
    picked_to_ns: _Time
    alive: bool
    unbroken_ns: _Length


class _Vitals(_Payload):
    latency_s: Annotated[float, Field(ge=-1e11, le=1e11)] | None
    gap_share: _Size
    lost_s: _Size
    noise: _Size
    usual_noise: _Size
    hum: _Size
    flat: tuple[_Text, ...]
    faults: set[Literal["noisy", "hum", "clipped", "dead_component", "gaps", "late", "chatter"]]


class _Report(_Payload):
    picks: list[_Pick] = []
    progress: dict[_Text, _Progress] = {}
    vitals: dict[_Text, _Vitals] = {}
    troubles: Annotated[tuple[_Text, ...], Field(max_length=100)] = ()


class _Look(_Payload):
    sensor: _Text
    due_ns: _Time
    reach_ns: Annotated[int, Field(ge=0, le=1000 * SECOND)]
    triggered_ns: _Time | None = None
    after_ns: _Time | None = None


class _Ask(_Payload):
    token: _Text
    looks: list[_Look]
    span_ns: tuple[_Time, _Time] | None


class _Samples(_Payload):
    sensor: _Text
    channel: _Text
    records: Base64Bytes


class _Answer(_Payload):
    token: _Text
    found: list[_Pick | None]


def to_text(item: NodeMessage) -> tuple[str, str]:
    """The last level of its topic, and its payload."""
    if isinstance(item, NodeReport):
        progress = {sensor: state._asdict() for sensor, state in item.progress.items()}
        fields = {"picks": list(map(_pick, item.picks)), "progress": progress, "vitals": item.vitals}
        return "report", to_json({**fields, "troubles": item.troubles})
    if isinstance(item, NodeRequest):
        looks = [look._asdict() for look in item.windows]
        return "ask", to_json({"token": item.token, "looks": looks, "span_ns": item.span_ns})
    if isinstance(item, NodeReply):
        return "answer", to_json({"token": item.token, "found": [pick and _pick(pick) for pick in item.found]})
    records = base64.b64encode(storage_records(item.waveform)).decode()
    return "samples", to_json({"sensor": item.waveform.sensor, "channel": item.waveform.channel, "records": records})


def _pick(pick: Pick) -> dict[str, object]:
    return {name: value for name, value in pick._asdict().items() if value is not None}


def from_text(node: str, sensors: Collection[str], kind: str, payload: bytes) -> Iterator[NodeMessage]:
    """`sensors` are the node's own, and it may speak of no other."""
    try:
        items, named = _parsed(node, kind, payload)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{kind} {'.'.join(map(str, fault['loc']))[:100]}: {fault['msg']}") from None
    if stranger := next((name for name in named if name not in sensors), None):
        raise InputError(f'sensor "{stranger[:60]}" is not one of node {node}: give both computers one site file')
    return items


def _parsed(node: str, kind: str, payload: bytes) -> tuple[Iterator[NodeMessage], list[str]]:
    if kind == "report":
        report = _Report.model_validate_json(payload)
        picks = tuple(pick.record() for pick in report.picks)
        progress = {sensor: PickerProgress(**vars(state)) for sensor, state in report.progress.items()}
        vitals = {sensor: vars(figures) for sensor, figures in report.vitals.items()}
        named = [*progress, *vitals, *(pick.sensor for pick in picks)]
        return iter([NodeReport(node, picks, progress, vitals, report.troubles)]), named
    if kind == "ask":
        ask = _Ask.model_validate_json(payload)
        looks = tuple(OnsetWindow(**vars(look)) for look in ask.looks)
        return iter([NodeRequest(node, ask.token, looks, ask.span_ns)]), [look.sensor for look in looks]
    if kind == "answer":
        answer = _Answer.model_validate_json(payload)
        found = tuple(pick.record() if pick else None for pick in answer.found)
        return iter([NodeReply(node, answer.token, found)]), [pick.sensor for pick in found if pick]
    if kind == "samples":
        sent = _Samples.model_validate_json(payload)
        waveforms = miniseed.decode(sent.records, sent.sensor)
        return (NodeSamples(node, replace(waveform, channel=sent.channel)) for waveform in waveforms), [sent.sensor]
    raise InputError("a node sends a report, samples or an answer")
