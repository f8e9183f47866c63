"""Compiling radios.cc against the installed ns-3, once."""

import hashlib
import logging
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

from fadecast.controller.basics.errors import InputError

log = logging.getLogger(__name__)
SOURCE = Path(__file__).with_name("radios.cc")
_INSTALL = "on Debian or Ubuntu, run: sudo apt-get install libns3-dev g++"
# Debian's pkg-config files name a libgsl.so that libns3-dev does not bring, so the libraries are listed here.
_LIBRARIES = [f"-lns3-{module}" for module in ("wifi", "propagation", "mobility", "network", "core")]


def built(source: Path = SOURCE) -> Path:
    """The program, from the cache if it is there and still runs. CXX and CXXFLAGS can point to another ns-3."""
    compiler, flags = shlex.split(os.environ.get("CXX") or "g++"), shlex.split(os.environ.get("CXXFLAGS", ""))
    digest = hashlib.sha256(source.read_bytes() + repr((compiler, flags)).encode()).hexdigest()[:16]
    program = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fadecast" / "ns3" / digest
    if _runs(program):
        return program
    log.info("building %s against ns-3", source.name)
    program.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=program.parent) as folder:
        draft = Path(folder) / "radios"
        command = [*compiler, "-std=c++17", "-O1", *flags, str(source.absolute()), "-o", str(draft), *_LIBRARIES]
        try:
            done = subprocess.run(command, capture_output=True, errors="replace", env=os.environ | {"LC_ALL": "C"})
        except FileNotFoundError:
            raise InputError(f"the C++ compiler {compiler[0]} is not installed; {_INSTALL}") from None
        if done.returncode:
            error = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr[-500:])
            if "ns3/core-module.h" in error.partition("error")[2]:
                raise InputError(f"ns-3 is not installed; {_INSTALL}")
            raise InputError(f"{source} does not build against this ns-3 (3.37 is known to work): {error}")
        draft.replace(program)
    return program


def _runs(program: Path) -> bool:
    """An upgrade of ns-3 takes away the libraries that an earlier build needs."""
    try:
        return subprocess.run([program], stdin=subprocess.DEVNULL, capture_output=True).returncode == 0
    except OSError:
        return False
