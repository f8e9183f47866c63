import ast
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import fadecast
from fadecast.controller.compiler import add_where_sets_meet, bind, cache, entry, pack
from tools.command import FADECAST


class Inner(NamedTuple):
    count: int
    scale: float
    flags: np.ndarray


class Outer(NamedTuple):
    cube: np.ndarray
    inner: Inner
    out: np.ndarray


def fill(tables):
    for n in range(tables.inner.count):
        tables.out[n] = tables.cube[n, 1][2] * tables.inner.scale * tables.inner.flags[n] + tables.cube.shape[2]


def test_compiled_code_sees_what_python_sees_whatever_the_sizes():
    compiled = numba.njit(_nrt=False)(fill)
    for size in (3, 5):
        cube, inner = np.arange(size**3).reshape(size, size, size), Inner(size - 1, -0.5, np.arange(size) != 1)
        packed, plain = Outer(cube, inner, np.zeros(size)), Outer(cube, inner, np.zeros(size))
        compiled(pack(packed))
        fill(plain)
        assert packed.out.tolist() == plain.out.tolist()
        assert plain.out.any()
    assert len(compiled.signatures) == 1


def test_an_array_with_gaps_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        pack(Inner(1, 1.0, np.zeros(8)[::2]))


@entry
def scale(inner, values, offset):
    return inner.scale * values[inner.count] + offset


@entry
def shift(outer, values, offset):
    return outer.out[0] + values[0] + offset


class Caller(NamedTuple):
    part: object


def call(caller, values):
    return caller.part(values[1:], 1)


def test_one_compiled_caller_serves_any_bound_function():
    compiled, inner, values = numba.njit(_nrt=False)(call), Inner(1, 10.0, np.zeros(1, bool)), np.arange(4.0)
    parts = bind(scale, inner, values, 0.0), bind(shift, Outer(values, inner, np.full(1, 100.0)), values, 0.0)
    assert [compiled(pack(Caller(part)), values) for part in parts] == [21, 102]
    assert [call(Caller(part), values) for part in parts] == [21, 102]
    assert len(compiled.signatures) == 1


def double(x):
    return 2 * x


def compiles():
    """Whether a new process would have to compile."""
    fresh = entry(double)
    assert fresh(21) == 42
    return bool(fresh.stats.cache_misses)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + data[100:] + b"x"]
)
def test_a_damaged_cache_file_is_made_again(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [compiles(), compiles()] == [True, False]
    (file,) = (tmp_path / "fadecast").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_it_says_that_it_compiles_and_that_the_result_cannot_be_kept(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    cache._say_once.cache_clear()
    with caplog.at_level("INFO", "fadecast"):
        assert compiles() and compiles()
    assert (caplog.text.count("compiling"), caplog.text.count("cannot be kept")) == (1, 1)


def test_the_cache_key_covers_every_module_that_an_entry_can_reach():
    """The key is read from the text of the imports, and this finds them by parsing."""
    package = Path(fadecast.__file__).parent
    for path in (package / "controller").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                stem = getattr(node, "module", None)
                names = [f"{stem}.{alias.name}" if stem else alias.name for alias in node.names]
                for name in filter(lambda name: name.startswith("fadecast."), [stem or "", *names]):
                    file = package.joinpath(*name.split(".")[1:]).with_suffix(".py")
                    assert not file.exists() or file in cache.imported_by(path)
    conflict = package / "controller" / "physical" / "conflict"
    assert conflict / "sweep.py" in cache.imported_by(conflict / "matching.py")


def test_a_disabled_jit_is_named_as_the_cause():
    command = [*FADECAST, "simulate", "paper8", "rayleigh", "--slots", "1"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.startswith("fadecast: error: NUMBA_DISABLE_JIT is set")


OUT_OF_BOUNDS = """
from typing import NamedTuple
import numpy as np
from fadecast.controller.compiler import bind, entry, kernel, pack

class Row(NamedTuple):
    values: np.ndarray

class Calls(NamedTuple):
    read: object

@kernel
def at(values, n):
    return values[n]

@entry
def read(row, n):
    return at(row.values, n)

@entry
def outer(calls, n):
    return calls.read(n)

outer(pack(Calls(bind(read, Row(np.zeros(8)[:4]), 0))), 5)
"""


@pytest.mark.parametrize("checked", ["0", "1"])
def test_bounds_checks_reach_a_kernel_behind_a_bound_call(checked, tmp_path):
    (program := tmp_path / "program.py").write_text(OUT_OF_BOUNDS)
    environment = os.environ | {"NUMBA_BOUNDSCHECK": checked, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, program], env=environment, capture_output=True, text=True)
    assert (done.returncode != 0, "IndexError" in done.stderr) == (checked == "1",) * 2


def test_adding_where_sets_meet_is_the_same_in_vectors_and_for_any_range():
    @numba.njit
    def compiled(values, sets, start, stop):
        add_where_sets_meet(values, sets, start, stop, -(2**63) | 2, 1.5)

    sets = np.array([2, 1, 3, -(2**63), 0, 6, 4, 2, 2, 1, -1])
    meets = np.array([1, 0, 1, 1, 0, 1, 0, 1, 1, 0, 1])
    for start in range(4):
        for stop in range(start, len(sets) + 1):
            values, places = np.ones(len(sets)), np.arange(len(sets))
            compiled(values, sets, start, stop)
            assert values.tolist() == (1 + 1.5 * meets * (start <= places) * (places < stop)).tolist()
