"""What remote configuration may not do, and trials of broker settings."""

import json
import subprocess
from pathlib import Path

import pytest

from harness import free_port, wait_for
from harness.remote import desire, in_force, patched, refusal, shown, start
from harness.wiretap import Wiretap

MAY_MOVE = {"remote": {"broker": True, "trial_s": 30}}


def online(rig, subscriber, config):
    return start(rig.gateway(config, start=False), subscriber)


def dead_broker():
    return {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}}


def test_local_keys_stay_local_however_they_are_reached(rig, subscriber):
    secret = rig.folder / "secret"
    secret.write_text("x")
    online(rig, subscriber, {
        **MAY_MOVE, "gateway": {"groups": ["site"]}, "commands": {"deny": ["tag.*"]},
        "outbox": {"max_mb": 8}, "mqtt": {"username": "u", "password_file": str(secret)}})
    before = shown(subscriber)
    for change, key in [
        ({"commands": {"allow": ["kill"]}}, "commands.allow"),
        ({"commands": None}, "commands.deny"),
        ({"commands": {"firmware_dir": str(rig.folder)}}, "commands.firmware_dir"),
        ({"remote": {"ports": ["/dev/*"]}}, "remote.ports"),
        ({"outbox": None}, "outbox.max_mb"),
        ({"gateway": {"id": "other"}}, "gateway.id"),
        ({"gateway": None}, "gateway.id"),
        ({"gateway": {"groups": []}}, "gateway.groups"),
        ({"gateway": {"state_dir": str(rig.folder)}}, "gateway.state_dir"),
        ({"mqtt": {"password_file": str(rig.folder / "other")}}, "mqtt.password_file"),
        ({"mqtt": {"password_file": None}}, "mqtt.password_file"),
        ({"mqtt": {**dead_broker()["mqtt"], "password_file": str(secret)}}, "mqtt.password_file"),
        ({"mqtt": {"tls": {"ca_file": str(secret)}}}, "mqtt.tls.ca_file"),
        ({"mqtt": {"tls": {"verify": False}}}, "mqtt.tls.verify"),
    ]:
        code, message = refusal(subscriber, change)
        assert code == "forbidden" and message.startswith(key), change
    desire(subscriber, 1, {"commands": {"allow": ["raw"]}}, "@site")
    subscriber.wait_event("config_rejected", group="site", code="forbidden")
    assert shown(subscriber) == before
    assert patched(subscriber, {"gateway": {"health_s": 5}})["changed"]


def test_ports_must_match_the_local_patterns(rig, subscriber):
    named = f"tcp://127.0.0.1:{free_port()}"
    online(rig, subscriber, {"remote": {"ports": [f"{rig.folder}/*/tty*", named]},
                             "readers": {"door": {"port": f"{rig.folder}/local"}}})
    for port in [f"{rig.folder}/other", f"{rig.folder}/a/b/tty0", f"{rig.folder}/../tty0",
                 f"{rig.folder}/a/tty0/../../x", f"tcp://127.0.0.1:{free_port()}", "a/tty0"]:
        for reader in ("door", "new"):
            code, message = refusal(subscriber, {"readers": {reader: {"port": port}}})
            assert code == "forbidden" and "remote.ports" in message, port
    patched(subscriber, {"readers": {"door": {"baud": 38400}, "a": {"port": named},
                                     "b": {"port": f"{rig.folder}/a/tty0"}}})


def test_a_range_of_addresses_lets_no_host_name_through(rig, subscriber):
    online(rig, subscriber, {"remote": {"ports": ["tcp://127.0.0.*:4001"]}})

    def reader_at(host):
        return {"readers": {"new": {"port": f"tcp://{host}:4001"}}}

    assert refusal(subscriber, reader_at("127.0.0.example.invalid"), dry_run=True)[0] == "forbidden"
    assert patched(subscriber, reader_at("127.0.0.7"), dry_run=True)["changed"]


@pytest.mark.parametrize("narrower", [{"ports": []}, {"enabled": False}])
def test_rights_are_checked_again_at_each_start(rig, subscriber, narrower):
    gateway = online(rig, subscriber, {"remote": {"ports": [f"{rig.folder}/*"]}})
    patched(subscriber, {"readers": {"new": {"port": f"{rig.folder}/tty"}}})
    gateway.configure({"remote": narrower})
    start(gateway, subscriber)
    subscriber.wait_event("config_rejected", code="forbidden", set_aside=True)
    assert in_force(subscriber)["readers"] == {}


def test_remote_configuration_can_be_turned_off(rig, subscriber):
    desire(subscriber, 1, {"reports": {"gs1": True}})
    online(rig, subscriber, {"remote": {"enabled": False}})
    assert refusal(subscriber, {"reports": {"gs1": True}})[0] == "forbidden"
    assert subscriber.command("config.reset")["error"]["code"] == "forbidden"
    assert not in_force(subscriber)["reports"]["gs1"]


def test_broker_settings_need_their_own_right(rig, subscriber):
    online(rig, subscriber, {})
    for change in (dead_broker(), {"mqtt": {"prefix": "other"}}, {"mqtt": {"password": "x"}}):
        code, message = refusal(subscriber, change)
        assert code == "forbidden" and "remote.broker" in message


def test_tls_cannot_be_given_up(rig, broker, subscriber):
    secure = f"mqtts://127.0.0.1:{free_port()}"
    online(rig, subscriber, {**MAY_MOVE, "mqtt": {"url": [broker.url, secure]}})
    plain = dead_broker()["mqtt"]["url"]
    for url in (plain, [secure, plain], f"{secure},{plain}", plain.replace("mqtt", "ws")):
        code, message = refusal(subscriber, {"mqtt": {"url": url}})
        assert code == "forbidden" and "TLS" in message


def test_variables_are_not_expanded_and_secrets_are_not_sent_back(rig, subscriber):
    gateway = rig.gateway({**MAY_MOVE, "mqtt": {"username": "u", "password": "${SECRET}"}},
                          env={"SECRET": "hunter2"})
    subscriber.wait_state()
    assert not patched(subscriber, in_force(subscriber))["changed"]
    patched(subscriber, {"mqtt": {"password": "swordfish"}}, dry_run=True)
    patched(subscriber, {"mqtt": {"username": "${SECRET}", "password": "swordfish"}})
    subscriber.wait_event("config_applied")
    start(gateway, subscriber)
    assert in_force(subscriber)["mqtt"].items() >= {
        "username": "${SECRET}", "password": "********"}.items()
    said = gateway.log(all_runs=True) + "".join(
        message.payload.decode() for message in subscriber.messages()
        if not message.topic.endswith("/cmd"))
    assert "hunter2" not in said and "swordfish" not in said


def test_a_url_that_is_sent_back_with_its_token_hidden_stays_as_it_is(rig, broker, subscriber):
    secret_url = f"ws://127.0.0.1:{free_port()}/mqtt?token=hunter2"
    online(rig, subscriber, {**MAY_MOVE, "mqtt": {"url": [broker.url, secret_url]}})
    config = in_force(subscriber)
    assert not patched(subscriber, config)["changed"]
    code, message = refusal(subscriber, {"mqtt": {"url": config["mqtt"]["url"][1]}})
    assert code == "invalid_argument" and "query" in message
    assert not [message for message in subscriber.messages() if b"hunter2" in message.payload]


def broker_with_login(rig, password):
    """A broker that takes only the user "u", and a subscriber to it."""
    users = rig.new_folder("users") / "users"
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "u", password], check=True)
    broker = rig.broker(f"password_file {users}", anonymous=False)
    return broker, rig.subscriber(broker, prepare=lambda it: it.username_pw_set("u", password))


def test_a_new_host_inherits_no_password(rig, subscriber):
    other, there = broker_with_login(rig, "hunter2")
    login = {"username": "u", "password": "hunter2"}
    gateway = online(rig, subscriber, {**MAY_MOVE, "mqtt": login})
    patched(subscriber, {"mqtt": {"url": other.url}})
    other.wait_log("not authorised")
    start(gateway, subscriber)
    assert not there.messages()

    patched(subscriber, {"mqtt": {"url": other.url, "password": "hunter2"}})
    there.wait_event("config_applied", source="patch")
    onward = patched(there, dead_broker(), dry_run=True)
    assert "password" not in onward["config"]["mqtt"]


def test_a_password_in_a_higher_layer_does_not_follow_a_lower_one_to_a_new_host(rig, subscriber):
    other = rig.broker()
    there = rig.subscriber(other)
    online(rig, subscriber, MAY_MOVE)
    patched(subscriber, {"mqtt": {"username": "u", "password": "swordfish"}})
    subscriber.wait_event("config_applied")
    desire(subscriber, 1, {"mqtt": {"url": other.url}})
    there.wait_event("config_applied", desired_revision=1)
    assert "password" not in in_force(there)["mqtt"]


def assert_no_hole(*subscribers):
    def numbers():
        return {tag["seq"] for subscriber in subscribers for tag in subscriber.tags()}

    so_far = max(numbers(), default=0)
    wait_for(lambda: max(numbers(), default=0) > so_far + 10, "more reports")
    wait_for(lambda: len(seen := numbers()) == max(seen), "every report")


def test_a_move_to_another_broker_holds_and_loses_nothing(rig, subscriber):
    other = rig.broker()
    there = rig.subscriber(other)
    gateway = online(rig, subscriber,
                     {**MAY_MOVE, "readers": {"door": rig.simulator(rate=100).reader_config()}})
    subscriber.wait_tags(1)
    assert patched(subscriber, {"mqtt": {"url": other.url}})["trial"]
    there.wait_event("config_applied", source="patch")
    there.wait_state("online", "door")
    subscriber.wait_state("offline")
    assert_no_hole(subscriber, there)

    start(gateway, there)
    assert there.result("config.reset")["trial"]
    subscriber.wait_event("config_applied", source="reset")


@pytest.mark.parametrize("source", ["patch", "desired", "file"])
def test_a_dead_broker_is_rolled_back(rig, subscriber, source):
    gateway = online(rig, subscriber, {"remote": {"broker": True, "trial_s": 1},
                                       "readers": {"door": rig.simulator().reader_config()}})
    before = shown(subscriber)
    {"patch": lambda change: patched(subscriber, change),
     "desired": lambda change: desire(subscriber, 1, change),
     "file": gateway.reload}[source](dead_broker())
    event = subscriber.wait_event("config_rejected", source=source, rolled_back=True)
    assert event["code"] == "timeout" and "broker" in event["reason"]
    assert shown(subscriber) == before
    assert_no_hole(subscriber)
    assert gateway.log().count("on trial") == 1


def test_a_broker_that_lets_no_command_through_is_rolled_back(rig, subscriber):
    rules = rig.folder / "rules.json"
    rules.write_text(json.dumps({"defaultACLAccess": {"publishClientSend": True,
                                                      "subscribe": False}}))
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
    deaf = rig.broker(f"plugin {plugin}\nplugin_opt_config_file {rules}")
    online(rig, subscriber,
           {**MAY_MOVE, "readers": {"door": rig.simulator(rate=100).reader_config()}})
    subscriber.wait_tags(1)
    patched(subscriber, {"mqtt": {"url": deaf.url}})
    assert "rfid/gw/cmd" in subscriber.wait_event("config_rejected", rolled_back=True)["reason"]
    assert_no_hole(subscriber)


def test_a_service_that_lets_no_call_through_is_rolled_back(rig, broker, subscriber):
    tap = rig.own(Wiretap(broker))
    tap.refuses = lambda topic_filter: True
    online(rig, subscriber, MAY_MOVE)
    patched(subscriber, {"mqtt": {"url": tap.url, "profile": "thingsboard", "password": "token"}})
    assert "/rpc" in subscriber.wait_event("config_rejected", rolled_back=True)["reason"]


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_restart_during_a_trial_brings_the_old_broker_back(rig, subscriber, end):
    gateway = online(rig, subscriber, {"remote": {"broker": True, "trial_s": 600}})
    before = shown(subscriber)
    desire(subscriber, 1, dead_broker())
    subscriber.wait_state("offline")
    getattr(gateway, end)()
    start(gateway, subscriber).wait_log("tried already")
    assert "restarted" in subscriber.wait_event("config_rejected", desired_revision=1)["reason"]
    assert shown(subscriber) == before


def test_a_new_prefix_takes_the_commands_along(rig, subscriber):
    online(rig, subscriber, MAY_MOVE)
    there = rig.subscriber(prefix="plant/rfid")
    patched(subscriber, {"mqtt": {"prefix": "plant/rfid"}})
    there.wait_event("config_applied")
    assert in_force(there)["mqtt"]["prefix"] == "plant/rfid"
    subscriber.wait_state("offline")


@pytest.mark.parametrize("deny", ["gpio.set", "gpio.*", "tag.*"])
def test_rules_and_their_lists_change_only_where_gpio_set_is_allowed(rig, subscriber, deny):
    sim = rig.simulator("r600", tags=0)
    rule = {"when": "read", "in_list": "staff", "not_in_list": "banned",
            "pulse": {"pin": 3, "duration_ms": 100}}
    online(rig, subscriber, {
        "commands": {"deny": [deny]}, "readers": {"door": sim.reader_config()},
        "rules": {"open": rule},
        "lists": {name: {"tags": ["AAAA"]} for name in ("staff", "banned", "other")}})
    patched(subscriber, {"lists": {"other": {"tags": ["*"]}},
                         "readers": {"door": {"active_low": [4]}}})
    for change, key in [
        ({"rules": {"open": {"in_list": "other"}}}, "rules"),
        ({"rules": {"second": rule}}, "rules"),
        ({"lists": {"staff": {"tags": ["*"]}}}, "lists.staff"),
        ({"lists": {"banned": {"tags": None}}}, "lists.banned"),
        ({"readers": {"door": {"active_low": [3]}}}, "readers.door.active_low"),
        ({"rules": None}, "rules"),
    ]:
        if deny == "tag.*":
            assert patched(subscriber, change)["changed"]
        else:
            code, message = refusal(subscriber, change)
            assert code == "forbidden" and message.startswith(key) and deny in message, change
    if deny != "tag.*":
        desire(subscriber, 1, {"lists": {"staff": {"tags": ["*"]}}})
        subscriber.wait_event("config_rejected", code="forbidden")
