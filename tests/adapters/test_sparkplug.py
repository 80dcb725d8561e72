"""An edge node's births, aliases, sequence numbers and deaths, and the settings of PLC links."""

import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from minewatch.adapters.plc.sparkplug import EdgeNode
from minewatch.offline.checks.site_check import check_site
from minewatch.settings.plc import Sparkplug
from minewatch.settings.site import Site
from tests.support.plants import small
from tests.support.plcs import field, metric

METRICS = [
    {"id": "clear", "parameter": "temp", "name": "T"},
    {"id": "clear", "parameter": "ss", "name": "S", "device": "d"},
]
SETTINGS = Sparkplug(group="g", node="n", metrics=METRICS)


def send(node, kind, metrics, sequence=None):
    topic = f"spBv1.0/g/{kind}/n" + "/d" * kind.startswith("D")
    news = node.take(topic, metrics + (b"" if sequence is None else field(3, sequence)))
    return {sample.point.parameter: sample.fault or sample.value for sample in news.samples}


@pytest.fixture
def node():
    node = EdgeNode(SETTINGS, {})
    assert send(node, "NBIRTH", metric(4, "bdSeq", datatype=8) + metric(5, "T", 0, 2), 0) == {"temp": 5}
    assert send(node, "DBIRTH", metric(7.1, "S", 1, 9), 1) == {"ss": 7.1}
    return node


@pytest.mark.parametrize("sent", [2**16 - 3, 2**32 - 3])
def test_alias_takes_its_type_from_the_birth(node, sent):
    assert send(node, "NDATA", metric(sent, alias=0) + metric(9, alias=77), 2) == {"temp": -3}


@pytest.mark.parametrize("how", [{"is_null": True}, {"quality": 0}, {"quality": 500}])
def test_null_or_bad_value_is_a_fault(node, how):
    assert isinstance(send(node, "DDATA", metric(3.0, alias=1, **how), 2)["ss"], str)


def test_stored_value_from_before_the_birth_does_not_replace_the_present_one(node):
    assert send(node, "DDATA", metric(1.0, alias=1, is_historical=True), 2) == {}


def test_values_stand_until_a_message_is_missed(node):
    assert send(node, "DDATA", metric(8.0, alias=1, quality=192), 2) == {"ss": 8}
    assert send(node, "DDATA", metric(8.0, alias=1), 2) == {}
    assert ([sample.value for sample in node.standing.values()], node.needs_birth) == ([5, 8], False)
    assert send(node, "DDATA", metric(9.0, alias=1), 4) == {"ss": 9}
    assert ([sample.value for sample in node.standing.values()], node.needs_birth) == ([9], True)


def test_death_makes_values_unknown_unless_it_is_that_of_an_earlier_connection(node):
    assert send(node, "NDEATH", metric(3, "bdSeq", datatype=8)) == {}
    assert send(node, "DDEATH", b"", 2) == {"ss": "the device d has gone offline"}
    assert send(node, "NDEATH", metric(4, "bdSeq", datatype=8)).keys() == {"temp", "ss"}
    assert not node.standing


def test_new_birth_voids_the_old_aliases_and_names_a_metric_that_it_lacks(node):
    assert send(node, "NBIRTH", metric(1.0, "other", 1, 9), 0) == {"temp": 'the birth message lists no metric "T"'}
    assert "aliases are unknown" in send(node, "DDATA", metric(3.0, alias=1), 1)["ss"]


@given(st.sampled_from(["NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH"]), st.binary(max_size=30))
def test_any_bytes_give_a_problem_or_samples_of_mapped_metrics(kind, data):
    news = EdgeNode(SETTINGS, {}).take(f"spBv1.0/g/{kind}/n" + "/d" * kind.startswith("D"), data)
    assert {sample.point for sample in news.samples} <= set(SETTINGS.metrics)
    assert not (news.problem and news.samples)


REGISTER = {"id": "clear", "parameter": "ss", "address": 0}


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"modbus": [{"registers": [REGISTER | {"id": "claer"}]}]}, "tanks and users are clear, dust"),
        ({"modbus": [{"registers": [REGISTER | {"unit": "NTU"}]}]}, "cannot be converted to mg/L"),
        ({"modbus": [{"registers": [REGISTER | {"bit": 1, "type": "float32"}]}]}, "reads one bit of a"),
        ({"modbus": [{"registers": [REGISTER]}], "water": None, "seismic": None}, "`water` section"),
        ({"opcua": [{"url": "opc.tcp://me:secret@plc:4840", "nodes": []}]}, "give a login as"),
        (
            {"opcua": [{"url": "opc.tcp://plc:4840", "nodes": [{"id": "clear", "parameter": "ss", "node": "AIT7"}]}]},
            "not an OPC UA node id",
        ),
        ({"sparkplug": [{"group": "g", "node": "n", "metrics": METRICS}]}, "needs `mqtt`"),
        ({"sparkplug": [{"group": "#", "node": "n", "metrics": METRICS}], "mqtt": {}}, "must not contain"),
    ],
    ids=range(8),
)
def test_link_that_cannot_be_is_refused_with_the_remedy(section, message):
    with pytest.raises(ValidationError, match=message):
        Site.model_validate({"site": "s", "water": small(), **section})


def test_missing_library_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus.client", None)
    site = Site.model_validate({"site": "s", "water": small(), "modbus": [{"registers": [REGISTER]}]})
    assert "pip install 'minewatch[modbus]'" in check_site(site, offline=True)[-1][2]
