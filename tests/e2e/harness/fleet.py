"""`rfid2mqtt fleet`, `rollout` and `call` to a group, as an operator runs them."""

import contextlib
import json
import os
import pty
import subprocess

from .process import ROOT, check_sanitizers, environment, json_lines, program, run
from .waiting import TIMEOUT_S, wait_for

GROUP = "warehouse"
PASSWORD = "for-tests"
# What a dashboard's login lacks under the rules of earlier releases.
OVERLAY_RULES = ("topic read rfid/+/config", "topic readwrite rfid/+/desired")


class Operator:
    """Runs the commands with these flags. Each returns run()'s result, with its JSON in `lines`."""

    def __init__(self, rig, *flags):
        self.flags = flags or ("--broker", rig.default_broker().url)
        self.overlay_path = rig.new_folder("operator") / "overlay.json"

    def run(self, command, *words, status):
        done = run(command, *self.flags, *words, status=status)
        done.lines = json_lines(done.stdout)
        done.gateways = {line["gateway"]: line for line in done.lines if "reader" not in line}
        return done

    def write(self, overlay):
        """The path of a file with that overlay, given as a dict or as the file's bytes."""
        self.overlay_path.write_bytes(
            overlay if isinstance(overlay, bytes) else json.dumps(overlay).encode())
        return self.overlay_path

    def rollout(self, overlay, *words, to=f"@{GROUP}", status=0):
        return self.run("rollout", to, self.write(overlay), *words, status=status)

    def fleet(self, *words, status=0):
        return self.run("fleet", *words, status=status)

    def call(self, *words, status=0):
        return self.run("call", "-g", f"@{GROUP}", *words, status=status)

    def overlay_states(self):
        """By gateway, the states of its overlays."""
        return {name: [overlay["state"] for overlay in line["overlays"]]
                for name, line in self.fleet().gateways.items()}

    def on_terminal(self, command, *words):
        """What the command writes on a terminal."""
        terminal, screen = pty.openpty()
        shown = b""
        with subprocess.Popen([program(), command, *map(str, (*self.flags, *words))], stdout=screen,
                              stderr=subprocess.PIPE, env=environment()) as process:
            os.close(screen)
            with contextlib.suppress(OSError), open(terminal, "rb", buffering=0) as output:
                while data := output.read(65536):
                    shown += data
            check_sanitizers(process.communicate(timeout=TIMEOUT_S)[1].decode())
        return shown.decode().replace("\r\n", "\n")


def states(done):
    assert len(done.gateways) == len(done.lines), "a gateway has two lines"
    return {name: line["state"] for name, line in done.gateways.items()}


def member(rig, name, groups=(GROUP,), start=True, **blocks):
    return rig.gateway({"gateway": {"id": name, "groups": list(groups)}, **blocks}, start=start)


def wait_ready(subscriber, *gateways):
    """Until the broker has each one's status and config, and its readers are online."""
    for gateway in gateways:
        stream = gateway.stream()
        for reader in (None, *gateway.config.get("readers", ())):
            wait_for(lambda: {"state": "online", "stream": stream}.items()
                     <= subscriber.status(reader, gateway.id).items(),
                     f"{gateway.id} {reader} to be online")
        subscriber.wait_payload(f"rfid/{gateway.id}/config")


def guarded_broker(rig, users, config="", more_rules="", without=()):
    """A Mosquitto with the documented access rules, less the lines `without`, and the default
    length of its queue."""
    folder = rig.new_folder("access")
    (folder / "users").write_text("".join(f"{user}:{PASSWORD}\n" for user in users))
    subprocess.run(["mosquitto_passwd", "-U", folder / "users"], check=True)
    rules = (ROOT / "config/examples/mosquitto.acl").read_text().splitlines()
    assert set(without) <= set(rules)
    (folder / "acl").write_text("".join(f"{rule}\n" for rule in rules if rule not in without)
                                + more_rules)
    # With the harness's unlimited queue, Mosquitto 2.0.11 hangs up at each refusal.
    return rig.broker(f"password_file {folder}/users\nacl_file {folder}/acl\n"
                      f"max_queued_messages 1000\n{config}", anonymous=False)


def operator_as(rig, user, broker, *flags):
    password = rig.new_folder("login") / "password"
    password.write_text(PASSWORD + "\n")
    return Operator(rig, "--broker", broker.url, "--username", user, "--password-file", password,
                    *flags)


def subscriber_as(rig, user, broker=None):
    return rig.subscriber(broker, prepare=lambda client: client.username_pw_set(user, PASSWORD))
