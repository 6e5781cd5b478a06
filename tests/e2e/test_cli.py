"""The commands that need no broker: decode, read, describe, detect and call --port."""

import fcntl
import json
import os
import pty
import struct
import subprocess
import termios

import pytest

from harness import ROOT, json_lines, program, run, wait_for

EPC = "3074257BF7194E4000001A85"
URI = "urn:epc:id:sgtin:0614141.812345.6789"
FRAME = bytes.fromhex(f"A0 13 01 89 84 3000 {EPC} 48 46")
TAG = {"type": "tag", "epc": EPC, "pc": "3000", "antenna": 1, "rssi_dbm": -58, "rssi_raw": 72,
       "frequency_khz": 915000, "count": 1}
SPACED = FRAME.hex(" ").upper()

FORMS = {
    "binary": FRAME,
    "plain": FRAME.hex(),
    "windows": f"\ufeff{SPACED}\r\n",
    "utf-16": f"{SPACED}\r\n".encode("utf-16"),
    "utf-16 big-endian": f"\ufeff{SPACED}\r\n".encode("utf-16-be"),
    "wireshark": FRAME.hex(":"),
    "dotnet": FRAME.hex("-").upper(),
    "c array": "{" + ", ".join(hex(byte) for byte in FRAME) + "}; // one tag",
    "escapes": "".join(f"\\x{byte:02x}" for byte in FRAME),
    "terminal log": f"# from the dock\n[12:00:01.250] RX: {SPACED[:20]}\n"
                    f"[12:00:01.251] RX: {SPACED[21:]}",
    "web page": SPACED.replace(" ", "\u00a0"),
    "xxd": f"00000000: {FRAME[:16].hex(' ', 2)}  .....0.0t%{{..N@.\n"
           f"00000010: {FRAME[16:].hex(' ', -2)}   ...Hp",
    "hexdump": f"00000000  {FRAME[:16].hex(' ')}  |.....0.0t%{{..N@.|\n"
               f"00000010  {FRAME[16:].hex(' ')}  |...Hp|\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_decode_takes_bytes_as_people_have_them(form):
    done = run("decode", "--driver", "r600", stdin=FORMS[form], status=0)
    assert (json_lines(done.stdout), done.stderr) == ([TAG], "")


def test_decode_names_the_line_that_is_not_hex():
    done = run("decode", "--driver", "r600", stdin=f"{SPACED}\nA0 1G", status=1)
    assert json_lines(done.stdout) == [TAG]
    assert 'standard input:2: "1G" is not whole bytes of hex' in done.stderr


def test_decode_says_when_nothing_fits_the_driver():
    assert "is it the right driver" in run("decode", "--driver", "rf1y", stdin=FRAME).stderr


@pytest.mark.parametrize("words, cause", [
    (["decode"], "name a driver"),
    (["describe", "--driver", "r700"], "must be one of r600, mu,"),
    (["describe"], "name a driver: r600, mu,"),
    (["describe", "r700"], "must be one of r600, mu,"),
    (["describe", "r600", "tag.wirte"], 'did you mean "tag.write"'),
    (["describe", "r600", "d840.get_work_mode"], "is for d840 readers"),
    (["describe", "uhfreader18", "gpio.get"], "cannot do gpio.get"),
    (["describe", "-d", "r600", "tag.read", "tag.write"], "unexpected argument 'tag.write'"),
    (["read", "/dev/null", "--baudrate=9600"], "unknown option --baudrate; did you mean --baud?"),
    (["read", "/dev/null", "--verbose"], "unknown option --verbose\n"),
    (["read", "/dev/null", "-xj"], "unknown option -x\n"),
    (["read", "/dev/null", "--gs1=yes"], "--gs1 takes no value"),
    (["read"], "an argument is missing"),
    (["read", "tcp://nowhere"], "must be tcp://host:port"),
    (["read", "/dev/null", "--driver", "r600", "--set", "power_dbm=40"], "to 33 dBm, not 40"),
    (["read", "/dev/null", "--driver", "r600", "--set", "q=4"], "has no such setting"),
    (["read", "/dev/null", "--driver", "r600", "--mode", "stream"], "has no stream mode"),
    (["call", "reader.info"], "give -c FILE"),
    (["call", "--port", "/dev/null", "tag.read", "bank"], "is not NAME=VALUE"),
    (["call", "--port", "/dev/null", "--allow", "all", "raw"], "must be one of kill,"),
])
def test_wrong_usage_exits_2_with_the_cause(words, cause):
    done = run(*words, status=2)
    assert cause in done.stderr and not done.stdout


def test_describe_takes_a_driver_and_an_operation():
    whole = json.loads(run("describe", "r600", status=0).stdout)
    assert whole == json.loads(run("describe", "--driver", "r600", status=0).stdout)
    write, = (op for op in whole["ops"] if op["name"] == "tag.write")
    for driver in (["r600"], ["--driver", "r600"]):
        assert json.loads(run("describe", *driver, "tag.write", status=0).stdout) == write


def check(folder, config, status):
    path = folder / "dock.json"
    path.write_text(json.dumps({"mqtt": {"url": "mqtt://127.0.0.1"}, **config}))
    return run("check", "-c", path, "--state-dir", folder, status=status).stderr


@pytest.mark.parametrize("config, advice", [
    ({"gateway": {"log_level": "debug"}}, "the keys here are id, state_dir, groups, health_s"),
    ({"gateway": {"health": 5}}, 'did you mean "health_s"?'),
    ({"readers": {"door": {"port": "/dev/null", "power_dbm": 20}}}, '"settings" has a key'),
])
def test_an_unknown_key_gets_advice_that_fits(tmp_path, config, advice):
    assert f"unknown key; {advice}" in check(tmp_path, config, status=2)


def test_check_warns_of_a_port_that_is_not_there(rig, tmp_path):
    ports = {"absent": "ttyUSB9", "file": "dock.json", "present": rig.simulator("r600").port,
             "remote": "tcp://127.0.0.1:4001", "address": "127.0.0.1:4002"}
    said = check(tmp_path, {"readers": {name: {"port": ports[name]} for name in ports}}, status=0)
    assert f"readers.absent.port: {tmp_path}/ttyUSB9 does not exist" in said
    assert f"readers.file.port: {tmp_path}/dock.json is not a serial port" in said
    assert "readers.address.port" in said and "tcp://127.0.0.1:4002" in said
    assert "readers.present" not in said and "readers.remote" not in said


def test_read_fails_on_what_is_no_reader(tmp_path):
    assert "does not exist" in run("read", tmp_path / "absent", status=1).stderr
    assert "is not a serial port" in run("read", "/dev/null", status=1).stderr


def test_detect_with_no_port_only_lists():
    assert isinstance(json.loads(run("detect", status=0).stdout)["ports"], list)


def read_until(rig, sim, *flags):
    """Runs `read` until the simulator has sent its 100 reads, and returns the tags printed."""
    reading = rig.process([program(), "read", sim.port, *flags])
    wait_for(lambda: reading.log().count('"type":"tag"') >= 100, "100 reads")
    reading.stop()
    return [json.loads(line) for line in reading.log().splitlines() if line.startswith("{")]


def test_read_adds_gs1_on_request(rig):
    sim = rig.simulator("r600", tags=[{"epc": EPC}, {"epc": "E2801160"}], reads=100)
    assert {tag["epc"]: tag.get("gs1") for tag in read_until(rig, sim, "--gs1")} == {
        EPC: {"scheme": "sgtin-96", "uri": URI, "filter": 3, "company_prefix": "0614141",
              "gtin": "80614141123458", "serial": "6789"},
        "E2801160": None}


def test_a_trace_decodes_to_what_was_read(rig, tmp_path):
    sim = rig.simulator("r600", reads=100, faults={"split": True})
    printed = read_until(rig, sim, "--trace", tmp_path / "trace")
    assert [tag["epc"] for tag in printed] == [read["epc"] for read in sim.reads()]
    decoded = json_lines(run("decode", "--driver", "r600", tmp_path / "trace", status=0).stdout)
    assert [(tag["epc"], tag["rssi_dbm"]) for tag in decoded if tag["type"] == "tag"] == \
        [(tag["epc"], tag["rssi_dbm"]) for tag in printed]


@pytest.mark.parametrize("driver", ["r600", "mu", "d840", "rf1y", "qr4431"])
@pytest.mark.parametrize("echo", [False, True])
def test_a_trace_holds_no_password(rig, tmp_path, driver, echo):
    sim = rig.simulator(driver, tags=1, faults={"echo": echo, "split": echo})
    trace = tmp_path / "trace"
    tag = {"epc": sim.tags()[0]["epc"]}
    secret = "C0FFEE42"
    for op, args in [("tag.set_password", {"which": "access", "new_password": secret}),
                     ("tag.write", {"bank": "user", "data": "1234", "password": secret}),
                     ("tag.read", {"bank": "reserved", "words": 4, "password": secret})]:
        assert sim.call(op, "--trace", trace, **tag, **args)["ok"]
        lines = [line.split(" ", 3) for line in trace.read_text().splitlines()[1:]]
        for direction in "<>":
            carried = "".join(line[3] for line in lines if line[2] == direction).replace(" ", "")
            assert carried and secret not in carried
        assert "**" in trace.read_text()
        run("decode", "--driver", driver, trace, status=0)


@pytest.mark.parametrize("flags", [[], ["--gs1"]])
def test_read_draws_a_table_on_a_terminal(rig, flags):
    sim = rig.simulator("r600", tags=[{"epc": epc} for epc in (EPC, "E2801160", "E2801161")])
    terminal, screen = pty.openpty()
    fcntl.ioctl(screen, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    os.set_blocking(terminal, False)
    drawn = bytearray()

    def shows_every_tag():
        try:
            drawn.extend(os.read(terminal, 65536))
        except BlockingIOError:
            pass
        return b"3 tags" in drawn and all(epc.encode() in drawn for epc in sim.epcs())

    with subprocess.Popen([program(), "read", sim.port, *flags], stdout=screen) as reading:
        try:
            wait_for(shows_every_tag, "the table")
        finally:
            reading.terminate()
    os.close(screen)
    os.close(terminal)
    assert reading.returncode == 0 and b" dBm" in drawn and b"{" not in drawn
    assert (f"{URI}  gtin 80614141123458  serial 6789".encode() in drawn) == bool(flags)


def test_the_operation_reference_is_fresh():
    subprocess.run([ROOT / "scripts/operation-reference", "--check", program()], check=True)


def test_a_direct_call_takes_no_inventory_and_outwaits_a_reboot(rig):
    sim = rig.simulator("r600")
    sim.result("reader.reboot")
    assert sim.result("reader.info")["inventory"] == "stopped"
