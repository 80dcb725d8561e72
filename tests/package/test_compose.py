"""No container is started: these hold the compose file to the files that it mounts."""

import yaml

from minewatch import load_site
from tests.support.servers import ROOT

SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]


def provisioned(kind):
    return yaml.safe_load((ROOT / f"config/grafana/provisioning/{kind}/minewatch.yaml").read_text())


def test_ports_are_published_on_loopback_only():
    assert {port.split(":")[0] for service in SERVICES.values() for port in service["ports"]} == {"127.0.0.1"}


def test_mounts_exist_and_hold_what_is_looked_for_in_them():
    mounts = {target: source for s in SERVICES.values() for source, target, *_ in (v.split(":") for v in s["volumes"])}
    assert [source for source in mounts.values() if source.startswith(".") and not (ROOT / source).exists()] == []
    assert mounts[provisioned("dashboards")["providers"][0]["options"]["path"]] == "./config/grafana/dashboards"
    assert mounts[str(load_site(ROOT / mounts["/etc/minewatch"] / "site.yaml").state_dir)] == "state"


def test_site_and_grafana_reach_the_services_by_their_names_and_ports():
    site, (source,) = load_site(ROOT / "config/compose/site.yaml"), provisioned("datasources")["datasources"]
    inside = {f"{name}:{service['ports'][0].split(':')[-1]}" for name, service in SERVICES.items()}
    assert {f"{site.mqtt.host}:{site.mqtt.port}", f"minewatch:{site.http.port}"} < inside
    assert site.influxdb.url.removeprefix("http://") in inside
    assert (source["url"], source["jsonData"]["dbName"]) == (site.influxdb.url, site.influxdb.database)


def test_broker_is_tuned_as_it_is_outside_a_container():
    def settings(name):
        lines = (ROOT / "config" / name).read_text().splitlines()
        return {line for line in lines if line and not line.startswith(("#", "listener"))}

    assert settings("mosquitto.conf") < settings("compose/mosquitto.conf")
