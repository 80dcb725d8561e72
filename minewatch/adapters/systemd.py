"""Tell systemd how the service is doing, by the protocol of sd_notify(3). Without systemd, nothing is sent."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_EXTEND_S = 5
# No start takes longer, unless it hangs.
_LONGEST_START_S = 1800


def notify(**fields: object) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        # A line break in a value would start another field.
        text = "\n".join(f"{name}={' '.join(str(value).split())[:500]}" for name, value in fields.items())
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            sender.sendto(text.encode(errors="replace"), "\0" + address[1:] if address[0] == "@" else address)


def notify_reloading() -> None:
    notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)


def watchdog_s() -> float | None:
    """How long systemd waits for `WATCHDOG=1` from this process."""
    microseconds, owner = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID", str(os.getpid()))
    return int(microseconds) / 1e6 or None if microseconds.isdecimal() and owner == str(os.getpid()) else None


@contextmanager
def taking_time(status: str) -> Iterator[None]:
    """Hold off systemd's timeouts during work that is slow by nature, such as compiling."""
    done = threading.Event()

    def extend() -> None:
        for _ in range(_LONGEST_START_S // _EXTEND_S):
            if done.wait(min(_EXTEND_S, (watchdog_s() or _EXTEND_S * 4) / 4)):
                return
            notify(EXTEND_TIMEOUT_USEC=6 * _EXTEND_S * 10**6, WATCHDOG=1)

    notify(STATUS=status)
    threading.Thread(target=extend, daemon=True).start()
    try:
        yield
    finally:
        done.set()
