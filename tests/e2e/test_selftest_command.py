"""`rfid2mqtt selftest`: its files, its two forms of output and its exit status."""

import json
import os
import pty
import re
import signal
import subprocess

import pytest

from harness import Process, json_lines, program, r600, run, wait_for
from harness.process import environment

EPC = "3074257BF7194E4000001A85"


def results(report):
    return {check["name"]: check["result"] for check in report["checks"]}


def test_it_finds_the_reader_and_leaves_two_files(rig):
    sim = rig.simulator("d840", tags=[EPC])
    folder = rig.new_folder("work")
    done = run("selftest", sim.port, "--write", EPC, cwd=folder, status=0)
    report = json.loads(done.stdout)
    assert (report["driver"], report["port"], report["baud"]) == ("d840", sim.port, 57600)
    assert results(report)["tag.write"] == "working" and not sim.flash_writes()
    files = [report["report_file"], report["trace_file"]]
    assert sorted(os.listdir(folder)) == files and all(name in done.stderr for name in files)
    assert json.loads((folder / files[0]).read_text()) == report
    decoded = json_lines(run("decode", "--driver", "d840", folder / files[1]).stdout)
    assert EPC in {line.get("epc") for line in decoded}

    run("selftest", sim.port, "-d", "d840", cwd=folder, status=0)
    assert len(os.listdir(folder)) == 4


def test_a_terminal_gets_a_table(rig):
    sim = rig.simulator("r600", tags=1, firmware="1.9")
    master, terminal = pty.openpty()
    process = subprocess.Popen([program(), "selftest", sim.port], stdout=terminal, cwd=rig.folder,
                               env=environment())
    os.close(terminal)
    text = b""
    with open(master, "rb", buffering=0) as screen, pytest.raises(OSError):
        while True:
            text += screen.read(4096)
    assert process.wait() == 1
    assert re.search(rb'\nidentification +working +firmware="1.9"\r', text)
    assert re.search(rb"\ntemperature +missing +.*0x7B", text)
    assert re.search(rb"\n\d+ working, 3 missing, 0 different, \d+ skipped\.\r", text)


def test_a_write_that_could_not_be_tried_is_a_failure(rig):
    sim = rig.simulator("r600", tags=1)
    done = run("selftest", sim.port, "--write", EPC, cwd=rig.folder, status=1)
    assert results(json.loads(done.stdout))["tag.write"] == "skipped"


def test_a_port_with_no_reader_gets_a_report_and_a_trace(rig):
    done = run("selftest", rig.scripted().port, "-d", "r600", "-b", 115200, "--report", "r",
               "--trace", "t", cwd=rig.folder, status=1)
    report = json.loads((rig.folder / "r").read_text())
    assert report == json.loads(done.stdout) and not report["complete"]
    assert results(report) == {"identification": "missing"}
    assert "> A0 03 FF 72 EC" in (rig.folder / "t").read_text()


def test_a_reader_that_only_pushes_is_said_to_take_no_commands(rig):
    sim = rig.simulator("d840", tags=1, rate=50, options={"streaming": True}, faults={"deaf": True})
    report = json.loads(run("selftest", sim.port, "-d", "d840", cwd=rig.folder, status=1).stdout)
    assert results(report) == {"identification": "missing", "inventory.stream": "working"}
    assert "takes no commands" in report["checks"][0]["reason"] and report["driver"] == "d840"


@pytest.mark.parametrize("words, status, message", [
    (["--write", "123"], 2, "--write"),
    (["--report", "a", "--trace", "a"], 2, "same file"),
    (["--report", "none/r"], 1, "none/r"),
    (["--trace", "none/t"], 1, "none/t"),
])
def test_bad_arguments_send_nothing(rig, words, status, message):
    reader, folder = rig.scripted(), rig.new_folder("work")
    assert message in run("selftest", reader.port, *words, cwd=folder, status=status).stderr
    assert not reader.unexpected and not os.listdir(folder)


def test_a_signal_leaves_what_was_found_so_far(rig):
    reader = rig.scripted(r600.HELLO)
    process = Process([program(), "selftest", reader.port, "-d", "r600", "--report", "r"],
                      rig.folder / "log", cwd=rig.folder).start()
    wait_for(lambda: r600.frame("6A") in reader.unexpected, "the first getter")
    process.signal(signal.SIGINT)
    assert process.wait() == 1
    report = json.loads((rig.folder / "r").read_text())
    assert not report["complete"] and results(report)["identification"] == "working"
    assert report["checks"][-1]["reason"] == "the test was stopped"


def test_a_signal_does_not_leave_the_spare_tag_changed(rig):
    sim = rig.simulator("rf1y", tags=[EPC], faults={"lose_request": "03", "skip": 1})
    before = sim.tags()
    process = Process([program(), "selftest", sim.port, "-d", "rf1y", "--write", EPC],
                      rig.folder / "log", cwd=rig.folder).start()
    wait_for(lambda: sim.requests("03"), "the write")
    process.signal(signal.SIGINT)
    assert process.wait() == 0 and sim.tags() == before
