"""Send a message to one Apprise address, and say why that failed without giving its secret away."""

import logging
import re
from urllib.parse import unquote

from minewatch.adapters.notify.phone_message import PhoneMessage
from minewatch.adapters.security.secrets import read_secret
from minewatch.errors import InputError
from minewatch.records.text import printable
from minewatch.settings.notify import Target

_TYPES = {"info": "info", "warning": "warning", "critical": "failure", None: "success"}
_SHORTEST_SECRET = 3


class NotDelivered(Exception):
    """The target may not have the message. The text holds no part of its address."""


class AppriseTarget:
    """Raises `InputError` if the address cannot be read or understood."""

    def __init__(self, name: str, settings: Target) -> None:
        # Slow to import, and a site may have no targets.
        import apprise

        # Its log repeats addresses and servers' replies. What went wrong is taken from its results instead.
        logging.getLogger(apprise.LOGGER_NAME).propagate = False
        url = settings.url.get_secret_value() if settings.url else read_secret(settings.url_file, f"{name}: url_file")
        words = re.split(r"[/:@?&=#,\s]+", f"{url} {unquote(url or '')}")
        self._secrets = sorted({word for word in words[1:] if len(word) >= _SHORTEST_SECRET}, key=len, reverse=True)
        # With a time limit of its own, it would send from a pool that all targets share, and that outlasts a stop.
        asset = apprise.AppriseAsset(app_id="minewatch", app_desc="minewatch", async_mode=False, service_timeout=0)
        self._apprise = apprise.Apprise(asset=asset)
        if not (url and self._apprise.add(url)):
            raise InputError(
                f"{name}: Apprise does not understand the address, or lacks a package that its service needs. "
                "Write it as in mailtos://user:password@host?to=name@example.com or json://host:9000/path"
            )

    def send(self, message: PhoneMessage) -> None:
        """It waits for the target. Raises `NotDelivered`."""
        title, body, level = message
        try:
            result = self._apprise.notify(body, title, _TYPES[level], "text", log_level=logging.WARNING)
        # A fault inside one service's plugin must not end the watch. Its text may hold the address.
        except Exception as error:
            raise NotDelivered(f"Apprise failed with {type(error).__name__}") from None
        if not result:
            reason = " ".join(dict.fromkeys(str(entry.message) for entry in result.logs())) or "it did not answer"
            for secret in self._secrets:
                reason = re.sub(re.escape(secret), "…", reason, flags=re.IGNORECASE)
            raise NotDelivered(printable(reason)[:300])
