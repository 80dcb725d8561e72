"""Send changed events to the site's outputs, where no service is running that would."""

from collections.abc import Callable

from minewatch.adapters.store.database import Database
from minewatch.adapters.store.revisions import Revisions
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.offline.replay.publisher import Publisher
from minewatch.settings.site import Site

_AT_ONCE = 1000
# More would flood subscribers, so they are left to the service, which paces them.
_MOST_SENT = 20_000


def deliver_changes(site: Site, database: Database, on_progress: Callable[[int], object] = lambda _: None) -> None:
    """Reviews stay in the queue all the same, since only the service can correct the alerts that they raised."""
    if not (site.mqtt or site.influxdb) or database.is_held():
        return
    revisions, sent = Revisions(database), 0
    try:
        publisher = Publisher(site)
        for bulk in (False, True):
            if len(revisions.queued(_MOST_SENT + 1, bulk=bulk)) > _MOST_SENT:
                raise InputError(
                    f"more than {_MOST_SENT:,} changes are waiting, which is too many for a command to send"
                )
            after_id = 0
            while not database.is_held() and (changes := revisions.queued(_AT_ONCE, bulk=bulk, after_id=after_id)):
                names = dict.fromkeys(change.subject for change in changes if change.cause != "ack")
                publisher.send([event for name in names if (event := revisions.latest(name))])
                with database.transaction(durable=False):
                    revisions.mark_done(changes if bulk else ())
                after_id, sent = changes[-1].id, sent + len(changes)
                on_progress(sent)
    except InputError as error:
        log.warning("the changes are stored, and the service will send them when it runs", reason=str(error))
