"""Numbers, counts and lists as people read them, and text from outside made fit for an alert, a log or the page.

A number with fixed decimals needs no helper, only the `z` option (`f"{value:z.1f}"`), so that -0.04 is not "-0.0".
"""

from collections.abc import Iterable


def printable(text: str) -> str:
    """Without control characters, and without the halves of surrogate pairs that the store cannot hold."""
    return "".join(filter(str.isprintable, text))


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """As in "no events", "1 event" and "1,200 events". The forms may hold a verb: "event has" and "events have"."""
    return f"1 {singular}" if count == 1 else f"{f'{count:,}' if count else 'no'} {plural or singular + 's'}"


def listed(names: Iterable[str], most: int | None = None) -> str:
    """As in "A", "A and B" and "A, B and C", or with `most` of 2, "A, B and 5 more"."""
    parts = list(names)
    if most is not None and len(parts) > most:
        parts[most:] = [f"{len(parts) - most:,} more"]
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def quoted(names: Iterable[str]) -> str:
    """As `listed`, for names that the site chose. Bare, one such as fire or clear would read as a word."""
    return listed(f'"{name}"' for name in names)


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, but as "1234" where the format `.3g` gives "1.23e+03", and never as "-0"."""
    text = f"{value:z.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e9 else text


def duration(seconds: float) -> str:
    """In the unit that a person would choose: "45 seconds", "10 minutes", "1 hour", "2.5 hours", "3 days"."""
    size, unit = abs(seconds), "second"
    for next_unit, ratio, fewest in (("minute", 60, 1), ("hour", 60, 1), ("day", 24, 2)):
        if round(size) < fewest * ratio:
            break
        size, unit = max(size / ratio, fewest), next_unit
    text = rounded(size, 2)
    return f"{text} {unit}{'s' * (text != '1')}"


def sentence(text: str) -> str:
    """With one closing stop, whether or not it came with one."""
    return text if text.endswith((".", "?", "!")) else f"{text}."
