"""Alerts about the service's own connections, with real servers."""

import time

from tests.support.servers import Service, wait_for
from tests.support.sites import write_site


def water_site(folder, **links):
    site = write_site(folder, **links)
    text = site.read_text()
    site.write_text(text[: text.index("seismic:")] + text[text.index("site:") :])
    return site


def test_two_services_with_one_client_id_are_named_in_an_alert(tmp_path, broker, client):
    first, second = (Service(water_site(tmp_path / name, mqtt={"port": broker.port})) for name in "ab")
    with first, second:
        alert = wait_for(lambda: client.on("alert/client_id_clash"), "the clash")[0]
    assert (alert["level"], alert["client_id"]) == ("critical", "minewatch-test")


def test_broker_that_restarts_again_and_again_is_no_clash(tmp_path, broker):
    with Service(water_site(tmp_path, mqtt={"port": broker.port})) as service:
        for count in range(1, 6):
            wait_for(lambda count=count: service.log.count('"info", "link": "mqtt"') == count, "the link")
            broker.kill()
            wait_for(lambda count=count: service.log.count("refused") >= count, "a refused connection")
            broker.start()
    assert "client_id_clash" not in service.log


def test_link_down_stands_through_a_restart_until_a_write_works(tmp_path, broker, client, influx):
    database = {"url": influx.url, "database": "mine", "retention_policy": "year"}
    site = water_site(tmp_path, mqtt={"port": broker.port}, influxdb=database)

    def states():
        return {alert["state"] for alert in client.on("alert/link_down/influxdb")}

    with Service(site) as service:
        wait_for(states, "the alert")
        influx.stop()
        service.stop()
        service.start()
        wait_for(lambda: "cannot reach" in service.log, "a write to fail")
        time.sleep(0.5)
        assert states() == {"raised"}
        influx.start().query('CREATE RETENTION POLICY "year" ON "mine" DURATION 52w REPLICATION 1')
        wait_for(lambda: "cleared" in states(), "the alert to clear")
    assert influx.query("SELECT * FROM year.plan")
