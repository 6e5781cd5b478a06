"""Finding a reader's protocol, baud rate and address without changing the reader."""

import json

import pytest

from harness import run
from harness.drivers import DRIVERS, having, lasting_state
from harness.site import Site, simulate


def detect(*words):
    return list(json.loads(run("detect", *words, status=0).stdout)["readers"].values())


def assert_detected_unchanged(sim):
    before = lasting_state(sim)
    reader, = detect(sim.port)
    assert (reader["driver"], reader["port"]) == (sim.driver, sim.port)
    assert reader.get("address") == before[0]["address"]
    assert lasting_state(sim) == before
    return reader


@pytest.mark.parametrize("driver", having("is_serial"), ids=str)
def test_at_the_factory_rate(rig, driver):
    sim = simulate(rig, driver, address=driver.addresses[-1:])
    assert assert_detected_unchanged(sim)["baud"] == sim.status()["baud"]
    assert not sim.reads()


@pytest.mark.parametrize("driver", having("other_baud"), ids=str)
def test_at_another_rate(rig, driver):
    sim = simulate(rig, driver, baud=driver.other_baud)
    assert assert_detected_unchanged(sim)["baud"] == driver.other_baud


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_over_tcp_where_the_reader_hears_every_probe(rig, driver):
    assert "baud" not in assert_detected_unchanged(simulate(rig, driver, tcp=True))


@pytest.mark.parametrize("driver", having("is_serial"), ids=str)
def test_behind_an_adapter_that_echoes(rig, driver):
    assert_detected_unchanged(simulate(rig, driver, faults={"echo": True}))


@pytest.mark.parametrize("driver", having("streaming"), ids=str)
def test_while_it_streams(rig, driver):
    sim = simulate(rig, driver, options=driver.streaming, rate=200)
    assert_detected_unchanged(sim)
    # One that greets is found before its next read.
    assert (sim.reads() or not driver.is_serial) and sim.status()["reading"]


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_the_gateway_finds_the_driver_by_itself(rig, driver):
    site = Site(rig, driver, {"driver": None}, options=driver.streaming, rate=200)
    assert site.wait_state()["driver"] == driver.name
    site.subscriber.wait_epcs(site.sim.epcs())
    assert site.subscriber.epcs() == site.sim.epcs()


@pytest.mark.parametrize("driver", having("other_baud"), ids=str)
def test_a_named_driver_finds_the_baud_rate(rig, driver):
    site = Site(rig, driver, baud=driver.other_baud)
    site.subscriber.wait_epcs(site.sim.epcs())
