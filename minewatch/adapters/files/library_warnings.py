"""What a library warns of while it reads a user's file, passed on to the log."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from minewatch.logs import log

_MOST_A_FILE = 5


@contextmanager
def logged_warnings(path: Path, said: set[str], handled: tuple[str, ...] = ()) -> Iterator[None]:
    """Each text is logged once, and joins `said`. One that holds any of `handled` is about something that we mend."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    of_data = (
        each for each in caught if issubclass(each.category, UserWarning) and "Deprecat" not in str(each.category)
    )
    texts = dict.fromkeys(" ".join(str(each.message).split())[:500] for each in of_data)
    for text in [text for text in texts if text not in said and not any(h in text for h in handled)][:_MOST_A_FILE]:
        log.warning(f"the file's reader warns: {text}", file=str(path))
    said.update(texts)
