"""The lock file against `pyproject.toml`."""

import re

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.lowest_versions import dependencies
from tests.support.servers import ROOT


def test_lock_file_has_an_allowed_version_of_each_dependency_with_its_hashes():
    locked = dict(
        re.findall(r"^([\w.-]+)==(\S+) \\\n\s+--hash=sha256:", (ROOT / "requirements.lock").read_text(), re.M)
    )
    for wanted in map(Requirement, dependencies()):
        assert locked[canonicalize_name(wanted.name)] in wanted.specifier, wanted
