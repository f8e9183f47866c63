"""What many tests need: the shared material and the outside audit."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tools.command import ROOT


def shared(name):
    """A file of the material kept beside the checkout. Without it the test is skipped, unless CI expects it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        expected = os.environ.get("FADECAST_STRICT") and (ROOT.parent / "shared").exists()
        (pytest.fail if expected else pytest.skip)(f"../shared/{name} is absent")
    if path.suffix == ".py" and path.parent.name == "shared" and not find_spec("ortools"):
        pytest.skip(f"{name} needs ortools")
    return path


def built_in(name):
    """The file of a built-in scenario."""
    return ROOT / "controller" / "scenarios" / f"{name}.toml"


def program(name):
    """An outside program's path. Without it the test is skipped, or fails where CI has promised to install it."""
    if path := shutil.which(name):
        return path
    return (pytest.fail if os.environ.get("FADECAST_STRICT") else pytest.skip)(f"{name} is not installed")


def audit(scenario, gains, decisions, first=0):
    """The outside audit's report. It runs as a program of its own, since its solver clashes with HiGHS."""
    command = [sys.executable, shared("audit.py"), scenario, gains, decisions, str(first)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)
