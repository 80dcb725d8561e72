"""Text from outside, made fit for an alert, a log or the page."""


def printable(text: str) -> str:
    """Without control characters, and without the halves of surrogate pairs that the store cannot hold."""
    return "".join(filter(str.isprintable, text))
