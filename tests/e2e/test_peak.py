"""Mode `peak` under physics. tests/faults/race.py is the long form."""

import json
import statistics
import sys

from harness import ROOT, wait_for
from harness.door import R600, door, restart
from harness.site import reads_by_epc, simulate

sys.path.append(str(ROOT / "tests"))

from faults import race  # noqa: E402

LAP_MS = 12000


def test_the_race_recipe_times_each_lap(rig, subscriber):
    sim = simulate(rig, R600, scene=ROOT / "simulator/scenes/race.txt", gather_ms=1)
    config = json.loads((ROOT / "config/examples/race.json").read_text())
    config["readers"]["finish"]["port"] = sim.port
    config["mqtt"]["url"] = rig.default_broker().url
    rig.gateway(config)
    # The scene's start_s, and 10 m at its speeds.
    to_line_s = [1 + 10 / 5.5, 1.5 + 10 / 5] + 6 * [2.5 + 10 / 4]
    crosses_ms = {tag["epc"]: tag["placed_ms"] + 1000 * seconds
                  for tag, seconds in zip(sim.tags(), to_line_s, strict=True)}

    def laps():
        """For each report its runner, its lap, and how far it is off in ms."""
        for report in subscriber.tags("finish"):
            since_ms = race.time_ms(report, "crossing_time") - crosses_ms[report["epc"]]
            lap = round(since_ms / LAP_MS)
            yield report["epc"], lap, abs(since_ms - lap * LAP_MS)

    # A busy machine may spoil a lap.
    wait_for(lambda: len({epc for epc, _, off_ms in laps() if off_ms <= race.ALLOWED_MS}) >= 6,
             lambda: f"runners on time among {list(laps())}")
    timed = [(epc, lap) for epc, lap, _ in laps()]
    assert len(set(timed)) == len(timed)


def test_each_runner_has_one_report_whatever_the_reader_and_batch_ms(rig):
    lines, reports = race.run(rig, range(4), race.GROUP_EVERY_S, {**race.REPORTS, "batch_ms": 1000})
    errors_ms = []
    for line in lines:
        reads = reads_by_epc(line.sim.reads())
        for runner in line.runners:
            assert len(reports[runner.epc]) == (runner.epc in reads)
            errors_ms += [abs(race.time_ms(report, "crossing_time") - runner.crossed_ms)
                          for report in reports[runner.epc]]
    assert statistics.median(errors_ms) < 250, "it would be 500 if batching delayed the stamps"


def test_open_crossings_leave_at_a_change_of_mode_and_at_a_stop(rig):
    peak = {"mode": "peak", "quiet_ms": 600000}
    site = door(rig, {"reports": peak}, physics=True, tags=5, reads=100)

    def take_reads(total):
        site.sim.wait_reads(total)
        site.result("reader.info")  # answered after the reads before it

    def wait_all_reported():
        wait_for(lambda: reads_by_epc(site.subscriber.tags()) == reads_by_epc(site.sim.reads()),
                 "every read in a report")

    take_reads(100)
    assert not site.subscriber.tags()
    site.subscriber.result("config.patch", {"patch": {"reports": {"mode": "none"}}})
    wait_all_reported()
    site.subscriber.result("config.patch", {"patch": {"reports": peak}})
    site.sim.resume(reads=100)
    take_reads(200)
    restart(site)
    wait_all_reported()
    assert len(site.subscriber.tags()) == 10
    for report in site.subscriber.tags():
        assert report["time"] <= report["last_seen"] and "peak_time" not in report
