"""The MQTT topics of one site."""

import re
from urllib.parse import unquote

from minewatch.settings.site import Site

_RESERVED = re.compile(r"[%/+#]")


def level(name: str) -> str:
    """A name as one topic level. The characters that MQTT gives a meaning are percent-encoded."""
    return _RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", name)


def subscriptions(site: Site) -> list[str]:
    """The site's own inputs, and the topics of its gateways and Sparkplug edge nodes."""
    mapped = (source.topic for source in site.water.sources) if site.water else ()
    return list(
        dict.fromkeys([Topics.of(site).inputs, *mapped, *(own for node in site.sparkplug for own in node.topics)])
    )


class Topics:
    """A picker node has inputs and a status of its own."""

    def __init__(self, site: str, node: str | None = None) -> None:
        self.root = f"minewatch/{level(site)}"
        own = f"{self.root}/node/{node}" if node else self.root
        self._input_root = f"{own}/in/"
        self.inputs = f"{self._input_root}#"
        self.drill = f"{self.root}/in/test"
        self.event = f"{self.root}/event"
        self.plan = f"{self.root}/plan"
        self.status = f"{own}/status"

    @classmethod
    def of(cls, site: Site) -> "Topics":
        return cls(site.site, site.node.id if site.node else None)

    def is_input(self, topic: str) -> bool:
        return topic.startswith(self._input_root)

    def is_output(self, topic: str) -> bool:
        families = tuple(f"{self.root}/{name}/" for name in ("alert", "health", "statistics", "node"))
        return topic in (self.event, self.plan, self.status) or topic.startswith(families)

    def summary(self, kind: str, subject: str) -> str:
        return f"{self.root}/{kind}/{level(subject)}"

    def alert(self, kind: str, subject: str) -> str:
        return f"{self.root}/alert/{level(kind)}/{level(subject)}"

    def input(self, kind: str, name: str) -> str:
        return f"{self._input_root}{kind}/{level(name)}"

    def from_node(self, node: str, kind: str) -> str:
        return f"{self.root}/in/node/{node}/{kind}"

    def ask(self, node: str) -> str:
        return f"{self.root}/node/{node}/in/ask"

    def split_input(self, topic: str) -> tuple[str, str]:
        """The kind of input, and the name of its sensor or source."""
        kind, _, name = topic.removeprefix(self._input_root).partition("/")
        return kind, unquote(name)
