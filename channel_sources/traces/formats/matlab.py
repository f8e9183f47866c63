"""MATLAB files: an array of gains with its links, or the packets that the Intel CSI tool's scripts read."""

import os
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fadecast.channel_sources import limits
from fadecast.channel_sources.traces.arrays import BLOCK_BYTES, gain_variable, whole_array_trace
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.formats.csi import intel
from fadecast.channel_sources.traces.formats.csi.capture import capture_trace
from fadecast.channel_sources.traces.formats.npz import Archive
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import check_version
from fadecast.controller.basics.errors import InputError

Variables = dict[str, NDArray[Any]]
_WORKER_BYTES = 1 << 30
"""The worker's memory is this, and what the file could unpack to."""


def read(file: TraceFile) -> Trace:
    if file.head().startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's v7.3 format is not read; save the file again with save(..., '-v7')")
    variables = _load(file)
    if "intel power" in variables:
        packets = intel.from_matlab(variables["intel fields"], variables["intel power"])
        return capture_trace(file, "Intel 5300 CSI in MATLAB .mat", packets)
    lower = {name.lower(): array for name, array in variables.items()}
    if "version" in lower:
        check_version(lower["version"].flat[0].item())
    numeric = [name for name, array in variables.items() if array.dtype.kind in "iufc" and array.size > 1]
    name = gain_variable(file, list(variables), numeric)
    if variables[name].dtype.kind == "c":
        file.assume(f"{name} is complex, so a gain is its squared magnitude")
    return whole_array_trace(file, "MATLAB .mat", name, variables[name], lower.get("links"), lower.get("times"))


def _load(file: TraceFile) -> Variables:
    try:
        with file.seekable() as stream:
            data = b"".join(stream.read(BLOCK_BYTES) for _ in range(1 + limits.WHOLE_ARRAY_BYTES // BLOCK_BYTES))
    except (EOFError, OSError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged ({error}); copy the file again") from None
    if len(data) > limits.WHOLE_ARRAY_BYTES:
        raise InputError(f"past the limit of {limits.WHOLE_ARRAY_BYTES >> 30} GiB for a MATLAB file; use .npz")
    memory = _WORKER_BYTES + min(3 * limits.WHOLE_ARRAY_BYTES, 3000 * len(data))
    worker = [sys.executable, "-P", str(Path(__file__).with_name("matlab_worker.py")), str(memory)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "variables.npz")
        with path.open("wb") as out:
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            done = subprocess.run(worker, input=data, stdout=out, stderr=subprocess.PIPE, env=environment)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "the reader crashed"
            raise InputError(f"the MATLAB file is damaged, cut off or too large ({cause!r:.200}); save it again")
        archive = Archive(lambda: path.open("rb"))
        return {member[:-4]: archive.whole(member[:-4], limits.WHOLE_ARRAY_BYTES) for member in archive.members}
