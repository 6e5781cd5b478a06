"""The dashboard's page in a browser: the fleet, signing in, and what is marked as not current."""

import re

import pytest

from harness import holds_for, wait_for
from harness.dashboard import (MARKUP, SGTIN, health, in_both_browsers, publish_all,
                               start_dashboard, start_door, wait_subscribed)
from harness.remote import patched

pytestmark = pytest.mark.xdist_group("fleet page")

TAB, ENTER = "\ue004", "\ue007"
TIME = r"\d\d:\d\d:\d\d"


@in_both_browsers
def test_everything_that_can_go_offline_is_seen_to(rig, broker, dashboard, page):
    page.open(dashboard)
    page.wait_text(".empty", "No gateways yet")
    sim, gateway = start_door(rig, dashboard)
    page.wait_text("tr.reader", "door", "Reading")
    sim.control("unplug")
    page.wait_text("tr.reader", "door", "Offline", sim.port)
    gateway.kill()
    page.wait_text("tr.gateway", "gw", "Offline")
    page.wait_text("tr.reader", "door", "Unknown")
    broker.stop()
    page.wait_text("#banner", "cannot reach its broker")
    dashboard.stop()
    page.wait_text("#banner", "does not answer")
    broker.start()
    dashboard.start()
    page.wait_text("#connection", "Live")
    page.wait_text(".empty", "No gateways yet")


def test_dead_gateways_stay_first_through_a_broker_that_forgets_them(rig, broker, dashboard, page):
    publisher = rig.subscriber(topics="none")
    wait_subscribed(publisher, dashboard)
    publish_all(publisher, [(f"rfid/a{n}/health", health(f"a{n}", {})) for n in range(30)])
    _, gateway = start_door(rig, dashboard)
    page.open(dashboard).wait_text(".figure", "Gateways online 31 / 31")
    page.click("Needs attention")
    page.wait_text(".empty", "No gateway or reader needs attention")
    gateway.kill()
    lost = page.wait_text("tr.gateway", "gw", "Offline", "no clean stop")
    assert re.search(f"Lost by the broker at {TIME}", lost)

    broker.stop()
    page.wait_text("tr.gateway", "gw", "Was offline before the outage")
    page.wait_text(".segments", "Needs attention31")
    broker.start()
    page.wait_text("#connection", "Live")
    page.wait_text("tr.gateway", "a0", "Unknown", "No sign of life")
    page.click("All")
    wait_for(lambda: page.texts("tr.gateway")[0] == lost, "the dead gateway to be first")


def test_a_retained_status_is_no_sign_of_life(rig, page):
    broker = rig.broker("autosave_interval 1\nautosave_on_changes true", persistence=True)
    first = start_dashboard(rig)
    _, gateway = start_door(rig, first, gateway={"health_s": 1})
    first.stop()
    # Once the broker has answered this, it has saved the statuses before it.
    witness = rig.subscriber(topics="saved")
    for number in range(2):
        witness.publish("saved", {"number": number}, retain=True)
        witness.wait_payload("saved", lambda payload: payload["number"] == number)
    broker.kill()
    gateway.kill()
    broker.start()
    assert rig.subscriber().wait_state()["state"] == "online"

    dashboard = start_dashboard(rig)
    page.open(dashboard).wait_text("tr.gateway", "gw", "never heard from it")

    def is_not_called_alive():
        return (dashboard.metrics()['rfid2mqtt_gateway_up{gateway="gw"}'] == 0
                and not re.search("Online|Reading", page.texts(".fleet")[0]))

    holds_for(is_not_called_alive, 1)
    page.wait_text("tr.gateway", "gw", "Silent")
    assert is_not_called_alive()
    gateway.start()
    page.wait_text("tr.reader", "door", "Reading")


def test_rates_follow_the_readers_and_a_clean_stop_is_told(rig, dashboard, page):
    page.open(dashboard).wait_text(".empty", "No gateways yet")
    sim, gateway = start_door(rig, dashboard)
    assert wait_for(lambda: [rate for rate in page.texts("tr.reader .rate") if rate]) != ["0"]
    wait_for(lambda: page.texts("tr.gateway .rate") == page.texts("tr.reader .rate"))
    sim.control("unplug")
    page.wait_text("tr.reader", "Offline")
    assert page.texts("tr.gateway .rate") == ["0"]
    gateway.stop()
    stopped = page.wait_text("tr.gateway", "Offline")
    assert re.search(f"Stopped or disconnected cleanly at {TIME}", stopped)


def test_the_presence_card_follows_the_configuration(rig, subscriber, dashboard, page):
    start_door(rig, dashboard, presence={"zones": {"inside": ["door"]}})
    page.open(dashboard, "gw/door").wait_text(".zones li", "inside 2")
    patched(subscriber, {"presence": {"enabled": False}})
    page.wait_text(".empty", "Presence is off")
    patched(subscriber, {"presence": {"enabled": True, "zones": {"inside": None}}})
    page.wait_text(".zones li", "door:1 2")


@in_both_browsers
def test_signing_out_ends_every_tab(rig, dashboard, page):
    sim, _ = start_door(rig, dashboard)
    page.open(dashboard, "gw/door?tab=settings").fill(power_dbm="17")
    page.click("Review changes")
    page.wait_text("dialog", "Power")
    first = page.driver.current_window_handle
    page.driver.switch_to.new_window("tab")
    try:
        page.driver.get(dashboard.url)
        page.click("Sign out")
        page.wait_text("h1", "Sign in")
    finally:
        page.driver.close()
        page.driver.switch_to.window(first)
    page.wait_text("h1", "Sign in")
    assert not page.texts("dialog")
    page.type("input", f"{dashboard.token}\n")
    page.wait_value("power_dbm", "30")
    assert sim.settings()["power_dbm"] == 30


def test_a_hostile_firmware_string_is_shown_as_text(rig, dashboard, page):
    sim = rig.simulator("rf1y", firmware=MARKUP, rate=20)
    rig.gateway({"readers": {"door": sim.reader_config()}})
    page.open(dashboard)
    page.wait_text("tr.reader", MARKUP)
    page.click("door")
    page.wait_text(".title", MARKUP)
    page.click("Operations")
    page.click("Run reader.info")
    page.wait_text(".answer", MARKUP)
    assert not page.driver.find_elements("css selector", "main img")


def test_1000_gateways_are_searched_by_keyboard(rig, dashboard, page):
    publisher = rig.subscriber(topics="none")
    wait_subscribed(publisher, dashboard)
    publish_all(publisher, [
        (f"rfid/store-{n}/health", health(f"store-{n}", {"door": {
            "state": "offline" if n == 777 else "online"}})) for n in range(1000)])
    page.open(dashboard)
    page.wait_text(".figure", "Readers online 999 / 1,000")
    assert page.texts("tr.gateway a")[:3] == ["store-777", "store-0", "store-1"]
    page.click("Next")
    page.wait_text("footer", "26–50 of 1,000")
    page.press("/", "store-512")
    wait_for(lambda: page.texts("tr.gateway a") == ["store-512"], "the one match")
    page.press(TAB, TAB, TAB, ENTER)
    page.wait_text("h1", "store-512")


def test_signing_in_to_a_read_only_dashboard(rig, page):
    dashboard = start_dashboard(rig, "--read-only")
    start_door(rig, dashboard)
    page.driver.get(f"{dashboard.url}/#/gw/door")
    page.type("input", "not-the-token\n")
    page.wait_text(".notice", "not accepted")
    page.type("input", f"{dashboard.token}\n")
    page.wait_text(".tags tr", SGTIN)
    page.wait_text(".bar", "Read-only")
    assert not {"Write", "Stop reading"} & set(page.texts("button"))
    page.click("Settings")
    page.wait_text("fieldset:disabled", "Power")
    page.click("gw")
    page.click("Configuration")
    page.unfold("readers.door")
    page.wait_text(".editor fieldset:disabled", "Port")
    assert "Review changes" not in page.texts("button")
    page.click("Sign out")
    page.driver.refresh()
    page.wait_text("h1", "Sign in")
