"""What retained state says of a gateway and its overlays, and "*" among the readers."""

import json
import random
import shutil

import pytest

from harness import ROOT, run, wait_for
from harness.gateway import merged
from harness.remote import desire, in_force, patched, power, refusal, start

DOOR_POWER = "readers.door.settings.power_dbm"


@pytest.fixture
def sims(rig):
    return {name: rig.simulator(tags=1, rate=20) for name in ("door", "lane")}


@pytest.fixture
def gateway(rig, subscriber, sims):
    started = rig.gateway({
        "gateway": {"groups": ["all", "site"]}, "remote": {"ports": [f"{rig.folder}/*/tty*"]},
        "readers": {name: sim.reader_config(settings={"power_dbm": 26})
                    for name, sim in sims.items()}})
    for name in sims:
        subscriber.wait_state("online", name)
    return started


def wait_overlays(subscriber, *expected):
    """Until the latest `config` has these (group or None, revision, state), and returns it."""
    def latest():
        return subscriber.payloads("rfid/gw/config")[-1]

    def states():
        return [(each.get("group"), each.get("desired_revision"), each["state"])
                for each in latest()["overlays"]]

    wait_for(lambda: states() == list(expected), lambda: f"{expected}, not {states()}")
    return latest()


def powers(subscriber):
    return {name: block.get("settings", {}).get("power_dbm")
            for name, block in in_force(subscriber)["readers"].items()}


def test_the_status_names_the_groups_and_why_the_gateway_left(subscriber, gateway):
    online = subscriber.wait_state("online")
    assert (online["groups"], online["health_s"]) == (["all", "site"], 30)
    assert "reason" not in online
    gateway.stop()
    stopped = subscriber.wait_state("offline")
    assert (stopped["reason"], stopped["groups"]) == ("stopped", ["all", "site"])
    assert stopped["time"] >= online["time"]

    start(gateway, subscriber).kill()
    lost = subscriber.wait_state("offline")
    assert (lost["reason"], lost["groups"], lost["health_s"]) == ("lost", ["all", "site"], 30)
    assert "time" not in lost


def test_status_and_config_follow_a_reload_and_the_will_the_next_connect(rig, broker, subscriber,
                                                                         gateway):
    gateway.reload({"gateway": {"groups": ["east"], "health_s": 7}})
    changed = subscriber.wait_payload("rfid/gw/status", lambda it: it["groups"] == ["east"])
    assert changed["health_s"] == 7
    subscriber.wait_payload("rfid/gw/config", lambda it: it["groups"] == ["east"])

    broker.restart()
    later = rig.subscriber()
    assert later.wait_state("online")["time"] > changed["time"]
    gateway.kill()
    assert later.wait_state("offline")["groups"] == ["east"]


def test_a_will_with_many_groups_keeps_within_the_payload_limit(rig, subscriber):
    gateway = rig.gateway({"gateway": {"groups": [f"{n:064}" for n in range(16)]},
                           "mqtt": {"max_payload_bytes": 512}})
    subscriber.wait_state("online")
    gateway.kill()
    assert subscriber.wait_state("offline")["truncated"]
    assert max(len(each.payload) for each in subscriber.messages("rfid/gw/status")) <= 512


def test_a_rejection_is_retained_and_outlasts_a_restart(rig, subscriber, gateway):
    desire(subscriber, 1, power(20), "@site")
    assert "last_rejection" not in wait_overlays(subscriber, ("site", 1, "applied"))
    desire(subscriber, 2, {"reports": {"mode": "all"}}, "@site")
    config = wait_overlays(subscriber, ("site", 2, "rejected"))
    event = subscriber.wait_event("config_rejected", desired_revision=2)
    fields = ("revision", "source", "group", "desired_revision", "code", "reason")
    assert [config["last_rejection"][key] for key in fields] == [event[key] for key in fields]
    assert config["overlays"][0]["reason"] == event["reason"]
    assert config["group_revisions"] == {"site": 1}

    # Another rejection does not hide how the group's overlay fared.
    refusal(subscriber, {"outbox": {"max_mb": 1}})
    start(gateway, subscriber)
    after = subscriber.result("config.get")
    assert after["last_rejection"]["source"] == "patch"
    assert after["overlays"] == config["overlays"]

    desire(subscriber, 3, power(21), "@site")
    assert "reason" not in wait_overlays(subscriber, ("site", 3, "applied"))["overlays"][0]


def test_a_dry_run_is_no_rejection(subscriber, gateway):
    refusal(subscriber, {"reports": {"mode": "all"}}, dry_run=True)
    assert "last_rejection" not in subscriber.result("config.get")


def test_an_overlay_that_an_older_patch_hides_says_so(subscriber, gateway):
    patched(subscriber, power(15))
    desire(subscriber, "a", power(24, "*"), "@site")
    config = wait_overlays(subscriber, ("site", "a", "overridden"))
    assert config["overridden_keys"] == config["overlays"][0]["overridden_keys"] == [DOOR_POWER]
    assert subscriber.wait_event("config_applied", group="site")["overridden_keys"] == [DOOR_POWER]
    assert powers(subscriber) == {"door": 15, "lane": 24}
    assert list(config["layer_keys"].items()) == [
        ("@site", [DOOR_POWER, "readers.lane.settings.power_dbm"]), ("patch", [DOOR_POWER])]

    subscriber.result("config.reset")
    assert wait_overlays(subscriber, ("site", "a", "applied"))["overridden_keys"] == []
    assert powers(subscriber) == {"door": 24, "lane": 24}


@pytest.mark.parametrize("lower, upper, hidden", [
    (power(20), power(20), []),
    (power(20), power(21, "*"), [DOOR_POWER]),
    (power(20), {"readers": {"door": None}}, [DOOR_POWER]),
    (power(None), power(21), [DOOR_POWER]),
    ({"presence": {}}, {"presence": None}, ["presence"]),
    ({"reports": {"gs1": True}}, {"reports": {"batch_ms": 7}}, []),
])
def test_only_what_ends_up_otherwise_is_overridden(subscriber, gateway, lower, upper, hidden):
    desire(subscriber, 1, lower, "@all")
    wait_overlays(subscriber, ("all", 1, "applied"))
    desire(subscriber, 1, upper)
    config = wait_overlays(subscriber, ("all", 1, "overridden" if hidden else "applied"),
                           (None, 1, "applied"))
    assert config["overridden_keys"] == hidden


def test_a_store_of_format_2_is_read(rig, subscriber):
    gateway = rig.gateway({"gateway": {"groups": ["site"]}}, start=False)
    gateway.state_dir.mkdir()
    shutil.copy(ROOT / "tests/fixtures/remote-format-2.json", gateway.state_dir / "remote.json")
    start(gateway, subscriber)
    config = subscriber.result("config.get")
    assert [(each["state"], each["desired_revision"]) for each in config["overlays"]] == [
        ("overridden", "2027-a"), ("rejected", 4)]
    assert config["overlays"][0]["warnings"] == ["readers.door: it is offline"]
    assert (config["last_rejection"]["code"], config["desired_revision"]) == ("forbidden", 3)


def test_the_files_star_gives_what_a_reader_leaves_out(rig):
    gateway = rig.gateway({"readers": {
        "*": {"driver": "r600", "settings": {"power_dbm": 24, "session": 1}},
        "door": {"port": "/dev/a", "settings": {"power_dbm": 20}}, "lane": {"port": "/dev/b"}}},
        start=False)
    readers = json.loads(run("check", "-c", gateway.config_path, status=0).stdout)["readers"]
    assert {name: (block["driver"], block["settings"]) for name, block in readers.items()} == {
        "door": ("r600", {"power_dbm": 20, "session": 1}),
        "lane": ("r600", {"power_dbm": 24, "session": 1})}

    gateway.configure({"readers": {"*": {"setings": {}}}})
    line = 1 + next(number for number, text in
                    enumerate(gateway.config_path.read_text().splitlines()) if "setings" in text)
    assert f"config.json:{line}: " in run("check", "-c", gateway.config_path, status=2).stderr


def test_a_star_reaches_the_readers_of_its_layer_and_creates_none(rig, subscriber, sims, gateway):
    third, fourth = (rig.simulator(tags=1, rate=20).reader_config() for _ in range(2))
    desire(subscriber, 1, {"readers": {"lane": {"settings": {"power_dbm": 22}}, "third": third,
                                       "*": {"settings": {"power_dbm": 24}}}}, "@site")
    assert DOOR_POWER in wait_overlays(subscriber, ("site", 1, "applied"))["remote_keys"]
    assert sims["door"].settings()["power_dbm"] == 24
    patched(subscriber, {"readers": {"fourth": fourth}})
    assert powers(subscriber) == {"door": 24, "lane": 22, "third": 24, "fourth": None}


def test_a_star_has_no_more_rights_than_a_name(subscriber, gateway):
    assert refusal(subscriber, {"readers": {"*": {"port": "/dev/console"}}})[0] == "forbidden"
    for wrong in (None, 3, []):
        assert "must be an object" in refusal(subscriber, {"readers": {"*": wrong}})[1]


def test_patches_with_stars_add_up_as_if_each_were_a_layer(rig, subscriber):
    readers = {name: {"driver": "r600", "port": f"/dev/ttyUSB9{name}",
                      "reports": {"batch_ms": 1, "window_ms": 1000}} for name in "ab"}
    gateway = rig.gateway({"readers": readers})
    subscriber.wait_state("online")
    choose = random.Random(5)

    def change():
        if choose.random() < 0.2:
            return {"reports": None}
        return {"reports": {choose.choice(["batch_ms", "window_ms"]):
                            choose.choice([None, 100, 200, 300])}}

    for _ in range(60):
        blocks = {name: change() for name in choose.sample("*ab", choose.randint(1, 2))}
        patched(subscriber, {"readers": blocks})
        for name in "ab":
            readers[name] = merged(merged(readers[name], blocks.get("*", {})), blocks.get(name, {}))
        assert {name: block.get("reports") for name, block in
                in_force(subscriber)["readers"].items()} == {
                    name: block.get("reports") for name, block in readers.items()}
    before = in_force(subscriber)
    start(gateway, subscriber)
    assert in_force(subscriber) == before


def test_a_patchs_star_outlasts_a_change_of_the_files_readers(rig, subscriber, gateway):
    patched(subscriber, power(18, "*"))
    gateway.reload({"readers": {"lane": None, "new": rig.simulator(tags=1).reader_config()}})
    subscriber.wait_event("config_applied", source="file")
    assert powers(subscriber) == {"door": 18, "new": 18}


def test_long_reasons_and_lists_are_cut_rather_than_lost(rig, subscriber):
    readers = {f"reader-{n}": {"driver": "r600", "port": f"/dev/ttyUSB9{n}"} for n in range(20)}
    rig.gateway({"mqtt": {"max_payload_bytes": 512}, "readers": readers})
    subscriber.wait_state()
    desire(subscriber, 1, {"readers": {"*": {"é" * 300: 1}}})
    event = subscriber.wait_event("config_rejected", desired_revision=1)
    assert event["truncated"] and event["reason"].startswith("readers.reader-0.éé")
    assert "\ufffd" not in event["reason"]

    subscriber.command("config.patch", {"patch": {"readers": {"*": {"reports": {"gs1": False}}}}})
    desire(subscriber, 2, {"readers": {"*": {"reports": {"gs1": True}}}})
    event = subscriber.wait_event("config_applied", desired_revision=2)
    assert event["truncated"] and event["overridden_keys"][0] == "readers.reader-0.reports.gs1"
    subscriber.wait_payload("rfid/gw/config", lambda it: [
        each["state"] for each in it.get("overlays", ())] == ["overridden"])
    assert not subscriber.events("gap")


def test_an_overlay_that_waited_for_the_start_is_judged_once_the_reader_is_found(rig, subscriber):
    """The broker is reached long before detection reaches this driver."""
    sim = rig.simulator("qr4431", tags=1, rate=20)
    desire(subscriber, 1, {"readers": {"*": {"driver": "mu"}}})
    rig.gateway({"readers": {"door": {"port": sim.port}}})
    subscriber.wait_payload("rfid/gw/config")
    wait_overlays(subscriber, (None, 1, "rejected"))
    subscriber.wait_epcs({sim.add()["epc"]})
