"""Each documented limit, at its edge and far past it, with memory and processor time capped."""

import json
import subprocess
from pathlib import Path

import pytest

from harness import TIMEOUT_S, program, wait_for
from harness.door import R600
from harness.process import check_sanitizers, environment
from harness.site import READER, Site

PATIENCE_S = 6 * TIMEOUT_S
KIB, MIB = 1024, 1024 * 1024
CMD, REPLY = "rfid/gw/door/cmd", "rfid/gw/door/reply"
MINIMAL = '{"gateway":{"id":"gw"},"mqtt":{"url":"mqtt://127.0.0.1:1"}}'


def capped(memory_mb, cpu_s):
    """The `wrapper` and `env` under which a program is ended for using more. Memory counts every
    thread's whole stack. Sanitizers reserve terabytes, so they watch resident memory themselves."""
    if b"san_init" not in Path(program()).read_bytes():
        return {"wrapper": ["prlimit", f"--data={memory_mb * MIB}", f"--stack={MIB}",
                            f"--cpu={cpu_s}"], "env": {}}
    limit = f"hard_rss_limit_mb={4 * memory_mb + 64}"
    return {"wrapper": ["prlimit", f"--cpu={10 * cpu_s}"],
            "env": {"ASAN_OPTIONS": f"{limit}:quarantine_size_mb=16"}}


def check(path):
    """The exit status and the log."""
    cap = capped(memory_mb=48, cpu_s=3)
    done = subprocess.run([*cap["wrapper"], program(), "check", "-c", path], text=True,
                          capture_output=True, env=environment(cap["env"]))
    check_sanitizers(done.stderr)
    return done.returncode, done.stderr


def nested(levels):
    return '{"a":' * levels + "1" + "}" * levels


def with_readers(count):
    readers = {f"r{index}": {"port": f"/none/{index}"} for index in range(count)}
    return json.dumps({**json.loads(MINIMAL), "readers": readers})


FILES = {
    "4 MiB": (MINIMAL.ljust(4 * MIB), 0, ""),
    "a byte more": (MINIMAL.ljust(4 * MIB + 1), 2, "4 MiB"),
    "1 MiB of keys": (json.dumps({f"{key:x}": 0 for key in range(85000)}), 2, "unknown key"),
    "32 levels": (nested(32), 2, "unknown key"),
    "33 levels": (nested(33), 2, "32"),
    "a million levels": ("[" * MIB, 2, "32"),
    "1,024 readers": (with_readers(1024), 0, ""),
    "1,025 readers": (with_readers(1025), 2, "1024"),
    "25,000 readers": (with_readers(25000), 2, "1024"),
}


@pytest.mark.parametrize("case", FILES)
def test_configuration_files(tmp_path, case):
    content, expected, cause = FILES[case]
    (tmp_path / "dock.json").write_text(content)
    status, log = check(tmp_path / "dock.json")
    assert status == expected and cause in log.replace(str(tmp_path), ""), log


def test_a_configuration_file_without_end():
    status, log = check("/dev/zero")
    assert status == 2 and "limit of 4194304 bytes" in log, log


def idle_door(rig):
    return Site(rig, R600, {"inventory": {"mode": "off"}}, tags=1, rate=50,
                gateway=capped(memory_mb=48, cpu_s=10)).wait_online()


def replies(site, count):
    wait_for(lambda: len(site.subscriber.payloads(REPLY)) >= count,
             lambda: f"{count} replies; got {len(site.subscriber.payloads(REPLY))}", PATIENCE_S)
    return site.subscriber.payloads(REPLY)


def test_command_messages(rig):
    site = idle_door(rig)
    info = '{"op":"reader.info"}'
    cases = [(info.ljust(64 * KIB), None, ""),
             (info.ljust(64 * KIB + 1), "bad_request", "64 KiB"),
             (info.ljust(MIB - KIB), "bad_request", "64 KiB"),
             ('{"op":"reader.info","args":' + nested(31) + "}", "invalid_argument", "unknown"),
             ('{"op":"reader.info","args":' + nested(32) + "}", "bad_request", "32"),
             ("[" * 64 * KIB, "bad_request", "32")]
    for count, (payload, code, cause) in enumerate(cases, 1):
        site.subscriber.publish(CMD, payload)
        error = replies(site, count)[-1].get("error", {})
        assert error.get("code") == code and cause in error.get("message", ""), (count, error)


def test_a_command_larger_than_the_memory_is_not_delivered(rig):
    site = idle_door(rig)
    site.subscriber.client.unsubscribe("#")
    site.subscriber.client.subscribe(REPLY, qos=1)
    site.subscriber.publish(CMD, b" " * 50 * MIB)
    assert site.result("reader.info")["firmware"]
    assert len(site.subscriber.payloads(REPLY)) == 1
    assert "lost the broker" not in site.gateway.log()


def test_64_commands_wait_the_rest_are_busy_and_a_stop_answers_all(rig):
    site, flood = idle_door(rig), 1000
    site.subscriber.publish(CMD, {"id": "long", "op": "inventory.once",
                                  "args": {"duration_ms": 60000}})
    site.sim.wait_reads(1)
    for number in range(flood):
        site.subscriber.client.publish(CMD, json.dumps(
            {"id": number, "op": "gpio.get", "timeout_ms": 600000}), qos=1)
    assert [(reply["id"], reply["error"]["code"]) for reply in replies(site, flood - 64)] == [
        (number, "busy") for number in range(64, flood)]
    site.gateway.stop()
    codes = {reply["id"]: reply.get("error", {}).get("code") for reply in replies(site, flood + 1)}
    assert [codes[number] for number in range(64)] == ["offline"] * 64
    assert not site.sim.requests("60")


def test_200000_tags_are_tracked_and_the_rest_evicted(rig):
    limit, total = 200000, 400000
    subscriber = rig.subscriber(topics="rfid/gw/health")
    sim = rig.simulator(tags=total, reads=limit, rate=200000, tcp=True, log=False)
    rig.gateway({"gateway": {"health_s": 1}, "readers": {READER: sim.reader_config()},
                 "reports": {"mode": "unique", "window_ms": 3600000},
                 "presence": {"depart_ms": 3600000}}, **capped(memory_mb=160, cpu_s=30))

    def tables_after(reads):
        def has_all(health):
            return health["readers"][READER]["reads"] == reads

        # The message after, since a health message is not taken in one instant.
        wait_for(lambda: sum(map(has_all, subscriber.payloads("rfid/gw/health"))) >= 2,
                 f"{reads} reads", PATIENCE_S)
        health = subscriber.payloads("rfid/gw/health")[-1]
        return [(health[table]["tracked"], health[table]["evicted"])
                for table in ("unique", "presence")]

    assert tables_after(limit) == [(limit, 0)] * 2
    sim.resume(reads=total - limit)
    assert tables_after(total) == [(limit, total - limit)] * 2
