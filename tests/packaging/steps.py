"""The slow steps: each is timed, and those that several test files need are done once."""

import contextlib
import fcntl
import os
import shlex
import subprocess
import time
from pathlib import Path

from harness import ROOT
from harness.process import environment

CACHE = ROOT / "build" / "packaging"
# Names a folder that all of one run's workers share.
RUN_VARIABLE = "PACKAGING_RUN_FOLDER"
STEP_TIMEOUT_S = 900


def run_folder():
    return Path(os.environ[RUN_VARIABLE])


def execute(*argv, check=True, env=None, cwd=ROOT, stdin=""):
    """Runs a command to its end. Unless check=False, it must succeed."""
    argv = [str(word) for word in argv]
    done = subprocess.run(argv, cwd=cwd, env=environment(env), input=stdin, capture_output=True,
                          text=True, errors="replace", timeout=STEP_TIMEOUT_S)
    assert not check or done.returncode == 0, (
        f"{shlex.join(argv)} ended with {done.returncode}:\n"
        f"{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done


def heavy(*argv, **more):
    """The same for builds, which must not starve the tests that run beside them."""
    return execute("nice", "-n", "15", *argv, **more)


@contextlib.contextmanager
def timed(what):
    started = time.monotonic()
    yield
    with open(run_folder() / "times", "a") as times:
        times.write(f"{time.monotonic() - started:6.1f} s  {what}\n")


def times():
    path = run_folder() / "times"
    return path.read_text().splitlines() if path.exists() else []


@contextlib.contextmanager
def alone(name):
    """Other workers that ask for the same name wait."""
    with open(run_folder() / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
