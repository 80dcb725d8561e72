"""Structured logs, carried by the standard library so that a host program keeps control of them."""

import logging
import os
import sys
from contextlib import suppress

import structlog

_PRIORITIES = {"CRITICAL": 2, "ERROR": 3, "WARNING": 4, "DEBUG": 7}

log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    logging.getLogger("minewatch"),
    wrapper_class=structlog.stdlib.BoundLogger,
    processors=[structlog.stdlib.filter_by_level, structlog.stdlib.render_to_log_kwargs],
)


class _StandardError(logging.Handler):
    """Looks the stream up each time, because a progress bar redirects it while it is shown."""

    def __init__(self) -> None:
        super().__init__()
        self._to_journal = _is_journal()

    def emit(self, record: logging.LogRecord) -> None:
        # The journal strips this prefix and files the line under that priority.
        prefix = f"<{_PRIORITIES.get(record.levelname, 6)}>" if self._to_journal else ""
        # A log on a full disk, or with no reader, must not stop the service.
        with suppress(OSError):
            sys.stderr.write(f"{prefix}{self.format(record)}\n")
            sys.stderr.flush()


def _is_journal() -> bool:
    """The variable is inherited, so it is compared with the stream itself."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def log_to_stderr(level: int) -> None:
    """For people on a terminal, and one JSON object a line anywhere else."""
    renderers: list[structlog.typing.Processor] = (
        [structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    handler = _StandardError()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[
                structlog.stdlib.add_log_level,
                structlog.stdlib.ExtraAdder(),
                structlog.processors.TimeStamper(fmt="iso", utc=True),
            ],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *renderers],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("minewatch").setLevel(level)
    logging.captureWarnings(True)
