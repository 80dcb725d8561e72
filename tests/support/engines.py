"""The service's engine and store, with no network and a clock that the test sets."""

import json

from minewatch.adapters.inputs.raw_message import Message
from minewatch.adapters.miniseed import encode
from minewatch.adapters.store.database import Database
from minewatch.daemon.engine.clock import Moment
from minewatch.daemon.engine.engine import Engine
from minewatch.records import Pick, Waveform
from minewatch.records.times import format_time


def as_message(item, now_ns):
    if isinstance(item, Message):
        return item
    if isinstance(item, Waveform):
        kind, name, payload = "waveform", item.sensor, b"".join(encode(item))
    else:
        fields = {"phase": item.phase, "amplitude": item.amplitude} if isinstance(item, Pick) else item.values
        kind, name = ("trigger", item.sensor) if isinstance(item, Pick) else ("water", item.source)
        payload = json.dumps({"time": format_time(item.time_ns), **fields}).encode()
    return Message(f"minewatch/test/in/{kind}/{name}", payload, now_ns)


class Bench:
    """One run of an engine. The time of day is the clock plus `offset_ns`."""

    def __init__(self, site, folder, now_ns, offset_ns=0):
        self.offset_ns = offset_ns
        self.database = Database(folder)
        self.engine = Engine(site, self.database)
        self.engine.recover(self.moment(now_ns))
        self.rows, self.outbox = self.database.rows, self.engine.result_writer.outbox

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.engine.result_writer.retention.release_reserve()
        self.database.close()

    def moment(self, now_ns):
        return Moment(now_ns + self.offset_ns, now_ns)

    def store(self, items, now_ns):
        journal, messages = self.engine.journal, [as_message(item, now_ns + self.offset_ns) for item in items]
        journal.append(journal.spool_bulky(messages, now_ns), [], now_ns)

    def step(self, now_ns):
        self.engine.step(self.moment(now_ns))
        self.engine.do_maintenance(self.moment(now_ns))

    def feed(self, items, now_ns):
        self.store(items, now_ns)
        self.step(now_ns)
        while self.engine.reader.is_behind:
            self.step(now_ns)

    def events(self):
        events = (json.loads(payload) for (payload,) in self.rows("SELECT payload FROM event ORDER BY time_ns"))
        return [event for event in events if event["kind"] != "noise"]

    def alerts(self):
        return dict(self.engine.alerts.raised)

    def sent(self, limit=10**6, output="mqtt"):
        """Take what the outbox would send next."""
        batch = self.outbox.next(output, limit)
        self.outbox.mark_sent(batch, 0)
        self.outbox.forget_sent(1)
        return list(batch.values())
