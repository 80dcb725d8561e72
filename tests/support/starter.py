"""Editing the site file that `init` writes, as its comments say to."""

import re

_OFF = re.compile(r"^( *)#(?=\w|  )", re.MULTILINE)


def optional_parts(text):
    """Each run of lines that is ready to uncomment, under its key."""
    runs = re.findall(r"(?:^ *#(?:\w|  ).*\n)+", text, re.MULTILINE)
    return {re.search(r"\w+", run)[0]: run for run in runs}


def uncommented(text, *keys):
    parts = optional_parts(text)
    for key in keys:
        text = text.replace(parts[key], _OFF.sub(r"\1", parts[key]))
    return text
