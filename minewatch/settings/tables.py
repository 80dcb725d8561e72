"""The `tables` section of the site file: what a table cannot say of itself."""

from minewatch.settings.base import Settings


class Tables(Settings):
    pass
