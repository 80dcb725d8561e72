"""The MQTT topics of one site."""

import re
from urllib.parse import unquote

_RESERVED = re.compile(r"[%/+#]")


def level(name: str) -> str:
    """A name as one topic level. The characters that MQTT gives a meaning are percent-encoded."""
    return _RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", name)


class Topics:
    def __init__(self, site: str) -> None:
        self.root = f"minewatch/{level(site)}"
        self.inputs = f"{self.root}/in/#"
        self.event = f"{self.root}/event"
        self.plan = f"{self.root}/plan"
        self.status = f"{self.root}/status"

    def alert(self, kind: str, subject: str) -> str:
        return f"{self.root}/alert/{level(kind)}/{level(subject)}"

    def input(self, kind: str, name: str) -> str:
        return f"{self.root}/in/{kind}/{level(name)}"

    def split_input(self, topic: str) -> tuple[str, str]:
        """The kind of input, and the name of its sensor or source."""
        kind, _, name = topic.removeprefix(f"{self.root}/in/").partition("/")
        return kind, unquote(name)
