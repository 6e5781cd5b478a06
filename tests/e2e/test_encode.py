"""`rfid2mqtt encode` under physics. tests/faults/encoding.py is the long run."""

import json
import re
import signal
import sys

import pytest

from harness.drivers import DRIVERS
from harness.process import ROOT, Process, json_lines, program, run
from harness.site import simulate

sys.path.append(str(ROOT / "tests"))

from faults.encoding import GTIN, Station, epc_of, log_rows, run_seed  # noqa: E402

EXAMPLES = ROOT / "config" / "examples"
BY_NAME = {driver.name: driver for driver in DRIVERS}
BLANK = "00" * 12
PASSWORD = "1A2B3C4D"


class Bench:
    """A reader that `encode` has to itself."""

    def __init__(self, rig, tags, driver="qr4431", **sim):
        self.rig = rig
        self.sim = simulate(rig, BY_NAME[driver], tags=tags, physics=True, **sim)
        self.log = rig.new_folder("encode") / "log.csv"
        self.argv = ["encode", "--port", self.sim.port, "--driver", driver, *GTIN,
                     "--log", self.log]

    def run(self, match, serials, *flags, status=0):
        return run(*self.argv, "--match", match, "--serials", serials, *flags, status=status)

    def start(self, match, serials, *flags):
        return self.rig.launch(Process([program(), *self.argv, "--match", match, "--serials",
                                        serials, *flags], self.log.with_name("output")))

    def epcs(self):
        return [tag["epc"] for tag in self.sim.tags()]


@pytest.mark.parametrize("driver, through_broker", [("r600", False), ("qr4431", True)])
def test_kills_cost_no_serial_and_leave_no_tag_unfinished(rig, driver, through_broker):
    counts = run_seed(rig, BY_NAME[driver], 1, 5, 3, through_broker)
    assert counts["tags finished"] == 5


@pytest.mark.parametrize("through_broker", [False, True])
def test_a_reader_or_broker_that_goes_away_is_awaited(rig, through_broker):
    station = Station(rig, BY_NAME["qr4431"], 1, 2, through_broker, in_field=1)
    station.encode.wait_log('"done":1')
    broker = rig.default_broker()
    broker.stop() if through_broker else station.sim.control("unplug")
    station.encode.wait_log("waiting for the reader")
    broker.start() if through_broker else station.sim.control("replug")
    station.wait_reserved(2)
    assert station.encode.wait() == 0
    assert [tag["epc"] for tag in station.sim.tags()[:2]] == [epc_of(1), epc_of(2)]


def test_the_example_station_encodes_the_example_file(rig):
    sim = simulate(rig, BY_NAME["d840"], physics=True, antennas=1,
                   tags=[{"epc": "E28011606000020000000000", "count": 3, "rssi_dbm": -40}, BLANK])
    before = sim.tags()
    broker, subscriber = rig.default_broker(), rig.subscriber()
    config = json.loads(re.sub(r"(?m)^//.*", "", (EXAMPLES / "encoding.json").read_text()))
    config["mqtt"]["url"] = broker.url
    config["readers"]["station"]["port"] = sim.port
    gateway = rig.gateway(config)
    subscriber.wait_state("online", "station", "encoder-1")
    passwords, log = gateway.folder / "passwords.txt", gateway.folder / "encoded.csv"
    passwords.write_text(f"access-password={PASSWORD}\n")

    done = run("encode", "-c", gateway.config_path, "--reader", "station", "--match", "E280*",
               "--csv", EXAMPLES / "encoding.csv", "--tag-passwords", passwords,
               "--lock", "epc,access_password", "--log", log, status=0)
    # The Tag Data Standard's examples; the GRAI has filter 0, since its URI names none.
    epcs = ["3074257BF7194E4000001A85", "3314257BF40C0E400000162E", "3474257BF40000000000162E"]
    tags = {tag["epc"]: tag for tag in sim.tags()}
    assert [(line["epc"], line["tid"], line["left"]) for line in json_lines(done.stdout)] == [
        (epc, tags[epc]["tid"], left) for epc, left in zip(epcs, (2, 1, 0))]
    assert [tags[epc]["user"][:8] for epc in epcs] == ["CAFE0001", "0" * 8, "0" * 8]
    for epc in epcs:
        assert (tags[epc]["access_password"], tags[epc]["locks"]["epc"]) == (PASSWORD, "locked")
    assert tags[BLANK] == before[3]
    assert PASSWORD not in done.stdout + done.stderr + log.read_text() + gateway.log()

    reply = run("call", "--broker", broker.url, "-g", "encoder-1", "-r", "station", "--id", "a/b",
                "tag.read", f"epc={epcs[0]}", "bank=user", "words=2", status=0)
    assert json.loads(reply.stdout)["result"]["data"] == "CAFE0001"


def test_a_run_goes_on_from_its_log_and_never_takes_a_tag_twice(rig):
    bench = Bench(rig, [BLANK] * 3)
    assert "--count is reached: 2 encoded" in bench.run("*", "1-9", "--count", 2).stderr
    first = bench.epcs()
    assert sorted(first) == [BLANK, epc_of(1), epc_of(2)]

    # Another filter value makes other EPCs, but not other serials.
    encode = bench.start("*", "1-9", "--filter", 1)
    encode.wait_log('"done":1')
    assert "in use by another" in bench.run("*", "1-9", status=2).stderr
    encode.signal(signal.SIGINT)
    assert encode.wait() == 0 and "stopped: 1 encoded" in encode.log()
    third = "3034257BF7194E4000000003"
    assert bench.epcs() == [third if epc == BLANK else epc for epc in first]
    assert "--idle-s has passed: 0 encoded" in bench.run("*", "1-9", "--idle-s", 1).stderr


def test_a_serial_that_another_tag_has_is_skipped(rig):
    bench = Bench(rig, [BLANK, epc_of(1)])
    assert "1 encoded, 0 unfinished, 1 skipped" in bench.run(BLANK, "1-2").stderr
    assert bench.epcs() == [epc_of(2), epc_of(1)]
    assert [row["state"] for row in log_rows(bench.log)] == ["reserved", "void", "reserved", "done"]


def test_a_tag_that_fails_keeps_its_serial_until_it_can_be_finished(rig):
    bench = Bench(rig, [{"epc": BLANK, "user_bytes": 2}])
    failed = bench.run(BLANK, "1-1", "--user", "CAFE0001", "--idle-s", 1, status=1)
    assert f"unfinished: tag {bench.sim.tags()[0]['tid']}" in failed.stderr
    bench.sim.add(epc=BLANK)
    bench.run(BLANK, "1-1", "--user", "CAFE")
    assert bench.epcs() == [epc_of(1), BLANK]


def test_twins_wait_where_the_reader_selects_by_epc(rig):
    bench = Bench(rig, [BLANK] * 2, "r600", misses=0)
    encode = bench.start(BLANK, "1-1")
    encode.wait_log("bring them one at a time")
    assert bench.epcs() == [BLANK] * 2 and not log_rows(bench.log)
    bench.sim.move(index=0, present=False)
    assert encode.wait() == 0 and bench.epcs() == [BLANK, epc_of(1)]


def test_wrong_input_is_refused_before_the_reader_is_touched(rig):
    bench = Bench(rig, [BLANK])
    sheet = bench.log.with_name("labels.csv")
    sheet.write_text("EPC;Name\n3074257BF7194E4000001A85;a\n3,03E+23;b\n")
    for flags, cause in [(["--gtin", "80614141123450"], "check digit"),
                         (["--company-prefix-digits", 5], "from 6 to 12"),
                         (["--serials", "9-1"], "greater than the last"),
                         (["--match", "E2G*"], "--match needs"),
                         (["--lock", "epc"], "zero password"),
                         (["--access-password", "5EC2E7"], "4 bytes"),
                         (["--csv", sheet], "give either"),
                         (["--log", sheet], "no log of rfid2mqtt encode"),
                         (["--tag-passwords", sheet], "labels.csv:1: must be")]:
        refusal = bench.run("*", "1-9", *flags, status=2).stderr
        assert cause in refusal and "5EC2E7" not in refusal
    assert "labels.csv:3: a spreadsheet has turned the EPC into the number 3,03E+23" in run(
        "encode", "--csv", sheet, "--dry-run", status=2).stderr
    assert not bench.sim.requests() and not bench.log.exists()
