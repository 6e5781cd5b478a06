"""Groups and overlays in a browser."""

import json

import pytest

from harness import wait_for
from harness.dashboard import (dashboard_as, health, in_both_browsers, publish_all, start_dashboard,
                               start_door)
from harness.fleet import (OVERLAY_RULES, PASSWORD, Operator, guarded_broker, member, subscriber_as,
                           wait_ready)
from harness.remote import desire, in_force, power

pytestmark = pytest.mark.xdist_group("groups page")

EVERY_POWER = "readers.*.settings.power_dbm"


def wait_rollout(page, **states):
    def rows():
        return dict(zip(page.texts(".rollout td:nth-child(1)"),
                        page.texts(".rollout td:nth-child(3)")))

    wait_for(lambda: rows() == states, lambda: f"{states}: {page.texts('.rollout tr')}")


def roll_out(page, overlay):
    page.click("Overlay")
    page.fill(overlay=json.dumps(overlay))
    page.click("Review changes")
    page.click("Roll out")


@in_both_browsers
def test_a_group_is_changed_and_taken_back(rig, subscriber, dashboard, page):
    sims = {name: rig.simulator("qr4431" if name == "weak" else "r600", tags=1, rate=2)
            for name in ("good", "weak", "patched", "away")}
    gateways = {name: member(rig, name, readers={"door": sim.reader_config()})
                for name, sim in sims.items()}
    wait_ready(subscriber, member(rig, "other", ["shop"]), *gateways.values())
    Operator(rig).rollout(power(25, "*"))
    subscriber.result("config.patch", {"patch": power(21)}, gateway="patched")
    gateways["away"].kill()

    page.open(dashboard).click("@warehouse")
    page.wait_text(".title", "4 gateways, 3 online")
    wait_rollout(page, good="Applied", weak="Applied", patched="Overridden", away="Applied")
    assert "Go back…" not in page.texts("button")
    page.click("Overlay")
    page.unfold("readers.*.settings")
    page.wait_value(EVERY_POWER, "25")
    page.fill({EVERY_POWER: "32"})
    page.click("Review changes")
    page.wait_text("dialog", f"{EVERY_POWER} 25 32", "4 gateways, and waits for 1")
    page.click("Roll out")
    wait_rollout(page, good="Applied", weak="Rejected", patched="Overridden", away="Waiting")
    page.wait_text(".rollout tr", "weak", "power_dbm", "30")
    page.wait_text(".rollout tr", "patched", "hides readers.door.settings.power_dbm")
    page.wait_text(".rollout tr", "away", "Offline", "when it returns")
    gateways["away"].start()
    wait_rollout(page, good="Applied", weak="Rejected", patched="Overridden", away="Applied")
    assert {name: sim.settings()["power_dbm"] for name, sim in sims.items()} == {
        "good": 32, "weak": 25, "patched": 21, "away": 32}

    page.driver.refresh()
    page.click("Go back…")
    page.wait_text("dialog", f"{EVERY_POWER} 32 25")
    page.click("Go back")
    wait_rollout(page, good="Applied", weak="Applied", patched="Overridden", away="Applied")
    assert sims["good"].settings()["power_dbm"] == sims["away"].settings()["power_dbm"] == 25
    page.click("Overlay")
    page.unfold("readers.*.settings")
    page.wait_value(EVERY_POWER, "25")


def test_the_editor_checks_first_and_knows_of_others(rig, subscriber, dashboard, page):
    wait_ready(subscriber, member(rig, "gw"))
    page.open(dashboard, "@warehouse?tab=overlay").fill(overlay='{\n"reports": {"mod": "none"}}')
    page.click("Review changes")
    page.wait_text("dialog", "did not pass a check on gw", "Line 2: reports.mod: unknown key")
    page.click("Cancel")
    page.fill(overlay='{"reports": {"mode": "none"}}')
    page.click("Review changes")
    page.wait_text("dialog", "reports.mode not set none", "gw finds its keys and values valid")
    desire(subscriber, 7, {"reports": {"gs1": True}}, "@warehouse")
    page.wait_text(".notice", "Someone has published another overlay")
    page.click("Roll out")
    page.wait_text(".answer", "conflict")
    page.click("Review changes")
    page.wait_text("dialog", "reports.gs1 true not set")
    page.click("Roll out")
    wait_for(lambda: in_force(subscriber)["reports"]["mode"] == "none", "the overlay")


@in_both_browsers
def test_an_offline_gateway_is_given_a_change_that_waits(rig, subscriber, page):
    first = start_dashboard(rig)
    desire(subscriber, 1, {"reports": {"gs1": True}})
    sim, gateway = start_door(rig, first, reader={"settings": {
        "power_dbm": 28, "region": "fcc", "frequency_min_khz": 910000}})
    subscriber.wait_payload("rfid/gw/config", lambda config: config.get("desired_revision") == 1)
    gateway.stop()
    first.stop()

    page.open(start_dashboard(rig), "gw?tab=configuration")
    page.wait_text(".notice", "A change will wait for it")
    page.unfold("readers.door.settings")
    page.wait_value("readers.door.settings.power_dbm", "28")
    page.fill({"readers.door.settings.power_dbm": "19", "readers.door.settings.region": "etsi"})
    page.click("Review a waiting change")
    page.wait_text("dialog", "power_dbm not set 19", "frequency_min_khz not set deleted")
    page.click("Roll out")
    page.wait_text(".notice", "Its own overlay: waiting")
    gateway.start()
    page.wait_text("section:has(.config)", "In force", '"power_dbm": 19', '"gs1": true')
    page.click("Overlay")
    wait_rollout(page, gw="Applied")
    assert sim.settings()["power_dbm"] == 19


def test_waiting_changes_add_up_as_patches_would(rig, subscriber, dashboard, page):
    door_power = "readers.door.settings.power_dbm"

    def leave_waiting(*preview):
        page.click("Review a waiting change")
        page.wait_text("dialog", *preview)
        page.click("Roll out")
        page.wait_value("patch", "")

    desire(subscriber, 1, power(18))
    sim, gateway = start_door(rig, dashboard)
    subscriber.wait_event("config_applied", desired_revision=1)
    gateway.stop()
    page.open(dashboard, "gw?tab=configuration").wait_text(".notice", "will wait")
    page.fill(patch=json.dumps(power(27, "*")))
    leave_waiting(f"{door_power} 18 27")
    page.unfold("readers.door.settings")
    page.wait_text(".field", "Power", "waiting")
    assert page.value(door_power) == "27"
    page.fill({door_power: "18", "readers.door.settings.antennas": "7"})
    leave_waiting(f"{door_power} 27 18")

    gateway.start()
    page.wait_text(".notice", "Its own overlay: rejected")
    gateway.stop()
    page.wait_text(".notice", "will wait")
    page.fill({door_power: "15"})
    leave_waiting("joins an overlay that was rejected")
    assert sim.settings()["power_dbm"] == 18


def test_emptying_a_field_keeps_its_block_and_removing_one_is_named(rig, subscriber, dashboard,
                                                                    page):
    desire(subscriber, 1, {"presence": {"depart_ms": 5000}}, "@warehouse")
    wait_ready(subscriber, member(rig, "gw"))
    page.open(dashboard, "@warehouse").wait_text("header", "knows no earlier overlay")
    page.click("Overlay")
    page.unfold("presence")
    page.fill({"presence.depart_ms": ""})
    assert json.loads(page.value("overlay")) == {"presence": {}}
    page.click("Remove presence")
    page.click("Review changes")
    page.wait_text("dialog tr", "presence a whole block not set")


def test_an_overlay_that_the_broker_has_lost_is_marked(rig, broker, subscriber, dashboard, page):
    gateway = member(rig, "gw")
    wait_ready(subscriber, gateway)
    gateway.stop()
    page.open(dashboard, "@warehouse")
    wait_rollout(page, gw="No overlay")
    roll_out(page, {"reports": {"gs1": True}})
    wait_rollout(page, gw="Waiting")
    broker.stop()
    wait_rollout(page, gw="Unknown")
    broker.start()
    page.wait_text(".notice", "no longer holds this overlay")
    page.click("Overlay")
    page.click("Review changes")
    page.click("Roll out")
    page.wait_gone(".notice", "no longer holds")
    gateway.start()
    wait_rollout(page, gw="Applied")


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_under_the_earlier_rules_it_patches_and_names_the_rules_it_lacks(rig, page, version):
    guarded_broker(rig, ["dock-1", "dashboard", "operator"], without=OVERLAY_RULES)
    operator = subscriber_as(rig, "operator")
    wait_ready(operator, member(rig, "dock-1", mqtt={"username": "dock-1", "password": PASSWORD}))
    page.open(dashboard_as(rig, "dashboard", version), "dock-1?tab=configuration")
    page.fill(patch='{"reports": {"mode": "unique"}}')
    page.click("Review changes")
    page.click("Apply")
    page.wait_text(".config", '"mode": "unique"')
    operator.result("config.patch", {"patch": {"reports": {"gs1": True}}}, gateway="dock-1")
    page.wait_text(".config", '"gs1": true')
    assert not page.texts(".notice.warn, .notice.bad, #banner")

    page.click("@warehouse")
    page.wait_text(".notice", *OVERLAY_RULES)
    wait_rollout(page, **{"dock-1": "Unknown"})
    roll_out(page, {"reports": {"mode": "none"}})
    page.wait_text(".answer.bad", "needs the rule", "write rfid/@warehouse/desired")
    assert not operator.messages("rfid/@warehouse/desired")


def test_a_rollout_to_1500_gateways_with_mosquittos_default_queue(rig, page):
    """All but one exist only as what a gateway retains."""
    rig.broker("max_queued_messages 1000")
    publisher = rig.subscriber(topics=["rfid/+/desired", "rfid/real/#"])
    wait_ready(publisher, member(rig, "real"))
    config = publisher.wait_payload("rfid/real/config")
    status = {**publisher.status(gateway="real"), "health_s": 3600}
    names = [f"store-{n}" for n in range(1499)]
    online, offline = names[:1400], names[1400:]
    lost = {**status, "state": "offline", "reason": "lost"}
    publish_all(publisher, [(f"rfid/{name}/config", config) for name in names]
                + [(f"rfid/{name}/status", lost if name in offline else status) for name in names],
                retain=True)
    dashboard = start_dashboard(rig)
    dashboard.wait_gateway(name="real")
    publish_all(publisher, [(f"rfid/{name}/health", health(
        name, {}, status["stream"], groups=["warehouse"])) for name in online])

    page.open(dashboard, "@warehouse").wait_text(".title", "1,500 gateways, 1,401 online")
    page.wait_text(".segments", "No overlay1,500")
    roll_out(page, {"reports": {"gs1": True}})
    page.wait_text(".segments", "Waiting1,499", "Applied1")
    taken = {"source": "group", "group": "warehouse",
             "desired_revision": publisher.wait_payload("rfid/@warehouse/desired")["revision"]}
    publish_all(publisher, [(f"rfid/{name}/config", {**config, "overlays": [
        {**taken, "state": "rejected", "reason": "the disk is full"} if name == "store-777"
        else {**taken, "state": "applied"}]}) for name in online], retain=True)
    page.wait_text(".segments", "Rejected1", "Waiting99", "Applied1,400")
    assert page.texts(".rollout tbody tr")[0] == "store-777 Online Rejected the disk is full"
    page.click("Waiting")
    page.click("Next")
    page.wait_text("footer", "26–50 of 99")
    page.click("All")
    page.type("input[type=search]", "disk")
    wait_rollout(page, **{"store-777": "Rejected"})
