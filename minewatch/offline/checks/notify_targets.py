"""Send a marked test message to every `notify` target."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from minewatch.adapters.notify.apprise_target import AppriseTarget, NotDelivered
from minewatch.adapters.notify.phone_message import compose
from minewatch.errors import InputError
from minewatch.offline.checks.connections import Attempt
from minewatch.pipeline.alerts.alert_test import KIND, MESSAGE, SUBJECT
from minewatch.records import Alert, Level
from minewatch.records.times import utc_now_ns
from minewatch.settings.notify import Target, by_name
from minewatch.settings.site import Site


def try_targets(site: Site, level: Level) -> list[Attempt]:
    """Whatever levels, kinds and zones they have chosen, and all at once."""
    now_ns, targets = utc_now_ns(), by_name(site.notify)
    alert = Alert(KIND, now_ns, KIND, SUBJECT, level, "raised", MESSAGE, now_ns)
    with ThreadPoolExecutor(max(len(targets), 1)) as threads:
        return list(threads.map(partial(_attempt, site, alert), targets, targets.values()))


def _attempt(site: Site, alert: Alert, name: str, settings: Target) -> Attempt:
    try:
        AppriseTarget(name, settings).send(compose(site, settings, [alert], alert.time_ns))
    except (NotDelivered, InputError) as error:
        return Attempt(name, False, str(error).removeprefix(f"{name}: "))
    return Attempt(name, True, "the test message was accepted")
