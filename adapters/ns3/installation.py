"""Where ns-3 is: in the folder NS3_DIR, in PyPI's package `ns3`, or else where the compiler looks by itself."""

import os
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from fadecast.controller.basics.errors import InputError

_PREFIXES = (".", "build", "ns3", "lib/python*/site-packages/ns3")
"""Where `include` may be: in an installation, a source tree, a folder of Python packages, or a virtual environment."""
_CORE = re.compile(r"lib(ns3.*-)core(?!-test)(.*)\.(?:so|dylib)")
"""Debian has libns3-core.so. Upstream adds the version and the build profile, as in libns3.44-core-default.so."""


def compiler_flags(modules: Sequence[str]) -> list[str]:
    """What finds ns-3's headers, and links these of its modules. They go after the source file."""
    folder = os.environ.get("NS3_DIR") or _from_pypi()
    if not folder:  # Debian's pkg-config files name a libgsl.so that libns3-dev does not bring.
        return [f"-lns3-{module}" for module in modules]
    root = Path(folder).expanduser().absolute()
    for prefix in (found for pattern in _PREFIXES for found in ([root] if pattern == "." else root.glob(pattern))):
        libraries = [*prefix.glob("lib*/libns3*"), *prefix.glob("lib/*/libns3*")]
        cores = {path: name for path in libraries if (name := _CORE.fullmatch(path.name))}
        if cores and (prefix / "include/ns3/core-module.h").exists():
            latest = max(cores, key=lambda path: path.stat().st_mtime)  # A tree may be built in several profiles.
            before, after = cores[latest].groups()
            search = [f"-I{prefix / 'include'}", f"-L{latest.parent}", f"-Wl,-rpath,{latest.parent}"]
            return [*search, *(f"-l{before}{module}{after}" for module in modules)]
    raise InputError(
        f"there is no built ns-3 in {folder}; set NS3_DIR to the folder that has include/ns3 and lib, or their build"
    )


def _from_pypi() -> str | None:
    try:
        return str(metadata.distribution("ns3").locate_file("ns3"))
    except metadata.PackageNotFoundError:
        return None
