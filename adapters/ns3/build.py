"""Compiling a program against the installed ns-3, once."""

import hashlib
import logging
import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

from fadecast.adapters.ns3.installation import compiler_flags
from fadecast.controller.basics.errors import InputError

log = logging.getLogger(__name__)
SOURCE = Path(__file__).with_name("radios.cc")
STOCK = Path(__file__).with_name("stock.cc")
_HEADER = Path(__file__).with_name("channel.h")
_INSTALL = "on Debian or Ubuntu, run: sudo apt-get install libns3-dev g++"
_MODULES = ("wifi", "propagation", "mobility", "network", "core")


def built(source: Path = SOURCE) -> Path:
    """The program, from the cache if it is there and still runs. CXX and CXXFLAGS go to the compiler."""
    compiler, flags = shlex.split(os.environ.get("CXX") or "g++"), shlex.split(os.environ.get("CXXFLAGS", ""))
    ns3 = compiler_flags(("internet", *_MODULES) if source == STOCK else _MODULES)
    header = own if (own := source.parent / _HEADER.name).exists() else _HEADER
    inputs = source.read_bytes() + header.read_bytes() + repr((compiler, flags, ns3)).encode()
    digest = hashlib.sha256(inputs).hexdigest()[:16]
    program = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fadecast" / "ns3" / digest
    if _runs(program):
        return program
    log.info("building %s against ns-3", source.name)
    program.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=program.parent) as folder:
        draft = Path(folder) / source.stem
        arguments = ["-O1", *flags, f"-I{header.parent}", str(source.absolute()), *ns3, "-o", str(draft)]
        done = _compile(compiler, "c++20", arguments)
        if done.returncode and "ns3/singleton.h" in done.stderr:  # In 3.37, that header is not valid C++20.
            done = _compile(compiler, "c++17", arguments)
        if done.returncode:
            error = next((line for line in done.stderr.splitlines() if "error:" in line), done.stderr[-500:])
            if re.search(r"error: '?ns3/(boolean|core-module)\.h", error):  # The first that is included.
                raise InputError(f"ns-3 is not installed; {_INSTALL}, or set NS3_DIR to the folder of a build")
            raise InputError(
                f"{source} does not build against this ns-3 (3.37, 3.43 and 3.44 are known to work): {error}"
            )
        draft.replace(program)
    return program


def _compile(compiler: list[str], standard: str, arguments: list[str]) -> subprocess.CompletedProcess[str]:
    command = [*compiler, f"-std={standard}", *arguments]
    try:
        return subprocess.run(command, capture_output=True, errors="replace", env=os.environ | {"LC_ALL": "C"})
    except FileNotFoundError:
        raise InputError(f"the C++ compiler {compiler[0]} is not installed; {_INSTALL}") from None


def _runs(program: Path) -> bool:
    """An upgrade of ns-3 takes away the libraries that an earlier build needs."""
    try:
        return subprocess.run([program], stdin=subprocess.DEVNULL, capture_output=True).returncode == 0
    except OSError:
        return False
