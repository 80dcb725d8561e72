"""The mine's plans for the page. They are read beside the running service, which never waits for them."""

import asyncio
from functools import partial
from pathlib import Path

import numpy as np

from minewatch.adapters.files.mine_plans.placement import Layer, Plans, read_plans
from minewatch.adapters.payloads.results import compact_json
from minewatch.async_jobs import on_own_thread
from minewatch.logs import log
from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.records.text import printable
from minewatch.settings.seismic import Seismic

KIND = "mine_plan"


class PlanDrawings:
    """`text` is JSON, and None until they have been read."""

    def __init__(self, settings: Seismic | None) -> None:
        self._settings = settings if settings and settings.plans else None
        self._refused: dict[str, str] = {}
        self.text: str | None = None if self._settings else _as_json(Plans([], {}, {}))

    async def run(self) -> None:
        if self._settings:
            try:
                plans = await on_own_thread(partial(read_plans, self._settings))
            # No drawing is worth the watch on the mine.
            except Exception as error:
                log.exception("the plans could not be read")
                plans = Plans(
                    [], {}, {str(entry.path): f"broke the reader: {error!r}" for entry in self._settings.plans}
                )
            for file, remark in plans.remarks.items():
                log.warning(f"the plan {remark}", file=file)
            self._refused, self.text = plans.refused, await asyncio.to_thread(_as_json, plans)
        await asyncio.Event().wait()

    def findings(self) -> list[Findings]:
        conditions = {
            name: Condition("warning", f"The mine plan {name} is not drawn: it {reason}", {"reason": reason}, reason)
            for name, reason in _by_name(self._refused).items()
        }
        return [] if self.text is None else [Findings(KIND, conditions, "The mine plan {} is no longer refused")]


def _by_name(by_path: dict[str, str]) -> dict[str, str]:
    """The page and the alerts give away no folder."""
    return {printable(Path(path).name): printable(text) for path, text in by_path.items()}


def _as_json(plans: Plans) -> str:
    remarks = [f"The plan {name} {text}." for name, text in _by_name(plans.remarks).items()]
    return f'{{"remarks":{compact_json(remarks)},"layers":[{",".join(map(_layer, plans.layers))}]}}'


def _layer(layer: Layer) -> str:
    """A line at a time, so that the engine's thread is never kept from the interpreter for long."""
    head = {"file": layer.file, "name": layer.name, "flat": layer.flat, "labels": layer.labels}
    lines = (compact_json(np.round(line, 2).ravel().tolist()) for line in layer.lines)
    return f'{compact_json(head)[:-1]},"lines":[{",".join(lines)}]}}'
