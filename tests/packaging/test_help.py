"""The manual pages and the bash completion say what the programs say."""

import json
import re

import pytest

from harness import BUILD, ROOT, program, run
from harness.drivers import DRIVERS
from steps import execute

COMMANDS = ["run", "check", "detect", "read", "selftest", "decode", "call", "fleet", "rollout",
            "encode", "describe", "health"]
USAGES = [*(f"rfid2mqtt {command}" for command in COMMANDS), "rfid2mqtt-sim", "rfid2mqtt-dashboard"]

# Calls the completion function as bash does, for the last of the words.
COMPLETE = """
    source packaging/completion.bash
    compopt() { echo "($2)"; }
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    _rfid2mqtt "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
    printf '%s\\n' "${COMPREPLY[@]}"
"""


def help_of(usage):
    name, *command = usage.split()
    return run(*command, "--help", name=name, status=0).stdout


def complete(line):
    name, *words = line.split(" ")
    done = execute("bash", "-c", COMPLETE, "bash", program(name), *words)
    assert done.stderr == ""
    return sorted(done.stdout.split())


@pytest.mark.parametrize("usage", USAGES)
def test_manual_page_has_all_of_the_help(usage):
    page = execute("groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=300n",
                   BUILD / "packaging" / f"{usage.split()[0]}.1")
    assert page.stderr == ""
    text = " ".join(page.stdout.split())
    for line in help_of(usage).removeprefix("Usage:").splitlines():
        assert line == "Options:" or " ".join(line.split()) in text


def test_manual_pages_point_to_pages_that_exist():
    for source in (ROOT / "packaging").glob("*.man"):
        for page in re.findall(r"docs/\S+\.md", source.read_text()):
            assert (ROOT / page).exists()


@pytest.mark.parametrize("usage", USAGES)
def test_every_option_is_completed(usage):
    options = re.findall(r"^ +(?:-\w, )?(--[\w-]+)", help_of(usage), re.MULTILINE)
    assert "--help" in options
    assert complete(f"{usage} --") == sorted(options)


def test_commands_and_values_are_completed():
    drivers = sorted(driver.name for driver in DRIVERS)
    assert complete("rfid2mqtt ") == sorted(COMMANDS)
    assert complete("rfid2mqtt de") == ["decode", "describe", "detect"]
    assert complete("rfid2mqtt read -d ") == complete("rfid2mqtt-sim --driver ") == drivers
    assert complete("rfid2mqtt read --driver = r6") == ["r600"]
    assert complete("rfid2mqtt run -c ") == complete("rfid2mqtt read --tid ") == ["(default)"]
    assert complete("rfid2mqtt run --state-dir ") == ["(dirnames)"]
    assert complete("rfid2mqtt read --baud ") == complete("rfid2mqtt fleet -c file ") == []
    assert complete("rfid2mqtt rollout -c file @warehouse ") == ["(default)"]


def test_operations_are_completed():
    described = json.loads(run("describe", "--driver", "mu").stdout)
    assert complete("rfid2mqtt call --driver mu ") == sorted(op["name"] for op in described["ops"])
    assert "d840.get_return_loss" in complete("rfid2mqtt call -c file d840.")
