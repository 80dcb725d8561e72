"""The units, by systemd's own analysis and by running what they say."""

import re
import subprocess

import pytest

from tests.support.servers import ROOT, find_program
from tests.support.unit import read_unit

UNITS = ("minewatch.service", "minewatch-node@.service")
pytestmark = pytest.mark.skipif(
    not all(map(find_program, ("systemd-analyze", "strace", "mosquitto"))),
    reason="apt install systemd strace mosquitto",
)


def analyse(*arguments):
    done = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize("name", UNITS)
def test_unit_verifies_and_is_exposed_at_most_2(name):
    assert analyse("verify", "--recursive-errors=no", ROOT / "systemd" / name) == (0, "")
    _, report = analyse("security", "--offline=true", ROOT / "systemd" / name)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_misspelled_key_would_fail_verification(tmp_path):
    (tmp_path / UNITS[0]).write_text((ROOT / "systemd" / UNITS[0]).read_text().replace("ProtectHome", "ProtectHom"))
    code, report = analyse("verify", "--recursive-errors=no", tmp_path / UNITS[0])
    assert code != 0
    assert "ProtectHom" in report


def test_node_is_confined_as_the_service_is():
    service, node = map(read_unit, UNITS)
    differing = {key for key in service.keys() | node.keys() if service[key] != node[key]}
    assert differing == {"Description", "After", "ExecStart", "SyslogIdentifier", "StateDirectory"}


def test_companions_make_the_units_user_and_its_folder_of_secrets(tmp_path):
    (tmp_path / "etc").mkdir()
    subprocess.run(["systemd-sysusers", f"--root={tmp_path}", ROOT / "systemd/minewatch.sysusers"], check=True)
    unit = read_unit(UNITS[0])
    assert (tmp_path / "etc/passwd").read_text().startswith(f"{unit['User'][0]}:")
    assert (tmp_path / "etc/group").read_text().startswith(f"{unit['Group'][0]}:")
    folder = unit["LoadCredential"][0].partition(":")[2]
    assert f"d {folder} 0700 root" in (ROOT / "systemd/minewatch.tmpfiles").read_text()
