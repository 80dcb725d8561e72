"""Phrases that the seismic alerts share.

A message leads with the fact and has no closing stop. A name that the site chose stands in quotes, after its noun.
"""

from minewatch.records.alerts import NO_CLEARANCE

# A rule words its own clearing, so this is left for an alert that outlived its rule over a restart.
RULE_REMOVED = f'The rule "{{}}" is no longer in the site file. {NO_CLEARANCE}'


def in_zone(zone: str | None) -> str:
    return f'in zone "{zone}"' if zone else "in the mine"
