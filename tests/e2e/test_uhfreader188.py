"""Chafon's third dialect: the older one, but for an inventory with Q, a session and RSSI."""

import pytest

from harness import chafon, json_lines, run
from harness.drivers import NAMED
from harness.operations import IdleSite, own_operations
from harness.site import Site, simulate

DRIVER = NAMED["uhfreader188"]
EPC = "3074257BF7194E4000001A85"


def test_inventory_sends_q_and_the_session_alone_and_gives_rssi(rig):
    site = Site(rig, DRIVER, {"settings": {"q": 6, "session": 1, "power_dbm": 33},
                              "rssi_offset_db": -129}, tags=[{"epc": EPC, "rssi_dbm": -60}],
                noise_db=0)
    tag = site.subscriber.wait_tags(1)[0]
    assert (tag["epc"], tag["rssi_raw"], tag["rssi_dbm"]) == (EPC, 69, -60)
    assert {request["data"] for request in site.sim.requests("01")} == {"0601"}
    assert site.sim.settings()["power_dbm"] == 33


@pytest.mark.parametrize("body, tags", [
    (f"01 01 02 0C {EPC} 50 02 BBBB 51", [(EPC, 0x50), ("BBBB", 0x51)]),
    ("01 FB", []),
    (f"EE 00 {EPC}", [(EPC, None)]),
    (f"EE 00 {EPC} 48", [(EPC, 0x48)]),
    (f"01 01 01 0C {EPC}", []),  # the older dialect's
])
def test_decode(body, tags):
    decoded = run("decode", "-d", "uhfreader188", stdin=chafon.frame(body), status=0)
    lines = json_lines(decoded.stdout)
    assert [(line["epc"], line.get("rssi_raw")) for line in lines if line["type"] == "tag"] == tags


def test_it_has_the_older_dialects_operations(rig):
    assert own_operations("uhfreader188") == {
        name.replace("uhfreader18.", "uhfreader188.") for name in own_operations("uhfreader18")}
    site = IdleSite(rig, DRIVER, tags=[EPC])
    for op, args in ("inventory", {"q": 2, "session": 3}), ("inventory_single", {}):
        assert [tag["epc"] for tag in site.result(f"uhfreader188.{op}", **args)["tags"]] == [EPC]
    assert site.sim.requests("01")[-1]["data"] == "0203"
    site.result("uhfreader188.block_write", epc=EPC, bank="user", word=0, data="1234")
    assert site.sim.tags()[0]["user"].startswith("1234")
    assert site.result("uhfreader188.get_work_mode")["mode"] == "answer"
    assert site.result("uhfreader188.get_info")["power_dbm"] == 30


@pytest.mark.parametrize("named", ["d840", "uhfreader18"])
def test_another_dialect_that_is_named_for_it_gets_its_settings_and_says_what_to_write(rig, named):
    sim = simulate(rig, DRIVER)
    sim.driver = named
    assert sim.result("settings.set", power_dbm=20) == {"power_dbm": 20}
    assert "use the driver uhfreader188" in sim.call("inventory.once")["error"]["message"]


@pytest.mark.parametrize("actual", ["d840", "uhfreader18"])
def test_it_is_refused_for_another_dialect(rig, actual):
    done = run("detect", "--driver", "uhfreader188", rig.simulator(actual).port, status=1)
    assert f"use the driver {actual}" in done.stderr
