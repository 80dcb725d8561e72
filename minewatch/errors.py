"""The one exception that users are meant to see."""


class InputError(ValueError):
    """A file, setting or message is wrong. The text names the place, the cause and the remedy."""
