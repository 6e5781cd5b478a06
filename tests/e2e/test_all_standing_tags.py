"""Presence under Gen2's session flags. `scripts/physics standing-tags` is the long form."""

import sys

import pytest

from harness import ROOT, run, wait_for
from harness.drivers import DRIVERS
from harness.process import program
from harness.site import READER, Site, simulate

sys.path.append(str(ROOT / "tests"))

from faults.standing_tags import Case, Shelves, cases_of  # noqa: E402

NAMED = {driver.name: driver for driver in DRIVERS}
ONE_TARGET = [("mu", "stream"), ("d840", "stream"), ("uhfreader188", "poll")]
QUICK = {"depart_ms": 3000}


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_no_standing_tag_departs_in_any_session_or_mode(rig, driver):
    shelves = Shelves(rig, driver, cases_of(driver), tags=12, presence=QUICK)
    for _ in range(2):
        shelves.see_a_visitor_depart()
    for case, epcs in shelves.standing.items():
        cannot_alternate = (driver.name, case.mode) in ONE_TARGET and case.session
        assert bool(shelves.warning(case)) == bool(cannot_alternate), case
        if not cannot_alternate:
            assert shelves.had("arrived", epcs) == epcs and not shelves.had("departed", epcs), case


@pytest.mark.parametrize("name, case, said", [
    ("r600", Case("poll", 2, "a"), "in session 2 with target a, a standing tag is read only once"),
    ("rf1y", Case("stream", 3, "a"), "leave settings.target out"),
    ("d840", Case("stream", 2, None), "a d840 reader cannot alternate its target while it streams"),
    ("mu", Case("stream", 2, "ab"), "use session 0, or mode poll"),
    ("uhfreader188", Case("poll", 2, None), "cannot alternate its target, so in session 2"),
], ids=str)
def test_where_standing_tags_depart_check_the_log_and_the_status_say_so(rig, name, case, said):
    shelves = Shelves(rig, NAMED[name], [case], tags=12, presence={"depart_ms": 500})
    wait_for(lambda: shelves.had("departed", shelves.standing[case]), "a departure")
    assert said in shelves.warning(case)
    assert "error" not in shelves.subscriber.status(shelves.names[case])
    assert shelves.gateway.log().count(said) == 1
    assert said in run("check", "-c", shelves.gateway.config_path, status=0).stderr


def test_the_warning_follows_the_settings(rig):
    site = Site(rig, NAMED["r600"]).wait_online()

    def wait_warning(said):
        wait_for(lambda: site.subscriber.status(READER).get("warning", "none").startswith(said),
                 said)

    site.result("settings.set", target="b")
    wait_warning("with target b")
    site.result("settings.set", session=1, target="a")
    wait_warning("in session 1")
    site.result("settings.set", target="ab")
    wait_warning("none")


@pytest.mark.parametrize("name", ["mu", "rf1y", "m100", "mercury", "chafon_cf"])
@pytest.mark.parametrize("own", [{"session": 2, "target": "a"}, {"session": 0, "target": "b"}],
                         ids=str)
def test_a_session_that_the_reader_was_left_in(rig, name, own):
    sim = simulate(rig, NAMED[name], physics=True, tags=1)
    sim.result("settings.set", **own)
    reading = rig.process([program(), "read", sim.port, "--driver", name])
    wait_for(lambda: len(sim.reads()) >= 8, "the one tag to be read again and again")
    reading.stop()
    assert own.items() <= sim.settings().items(), "read leaves the reader as it found it"


@pytest.mark.parametrize("name", ["mu", "rf1y", "m100", "mercury", "chafon_cf"])
def test_alternation_ends_with_the_session_that_needed_it(rig, name):
    site = Site(rig, NAMED[name], reader={"settings": {"session": 2}}).wait_online()
    assert site.result("settings.get")["target"] == "ab"
    assert site.result("settings.set", session=0)["target"] == "a"


@pytest.mark.parametrize("name", ["r600", "d840", "mu"])
def test_each_antenna_reads_a_tag_that_several_reach(rig, name):
    site = Site(rig, NAMED[name], reader={"settings": {"session": 2, "antennas": [1, 2]}},
                physics=True, misses=0, tags=1)
    wait_for(lambda: {tag["antenna"] for tag in site.subscriber.tags()} == {1, 2}, "both antennas")
