"""Finding a user's class, and running their code so that nothing it does looks like a fault of the controller."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from fadecast.controller.basics.errors import InputError
from fadecast.controller.policies.options import POLICY_GROUP, names_file

_MODULE = "fadecast_user_policy"


def check_file(name: str) -> None:
    if names_file(name) and not Path(name).is_file():
        raise InputError(f"--policy {name}: no such file")


def load(name: str, scenario: dict[str, Any]) -> Any:
    """The object that a file's class `Policy`, or an entry point, makes of the scenario. Raises InputError."""
    check_file(name)
    with guarded(name):
        make = _from_file(Path(name)) if names_file(name) else entry_points(group=POLICY_GROUP)[name].load()
        policy = make(scenario)
        if not callable(getattr(policy, "decide", None)):
            raise InputError("its Policy has no method decide(self, links, gains)")
    return policy


@contextmanager
def guarded(where: str) -> Iterator[None]:
    """Turn any failure but Ctrl-C into an InputError with its place. Standard output is kept for the results."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise InputError(f"{where}: {_cause(error)}{_place(error)}") from error


def _from_file(path: Path) -> Any:
    """The file is run afresh, so that one controller's module variables are not another's."""
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # As for a script, the modules beside it can be imported.
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    if not callable(make := vars(module).get("Policy")):
        raise InputError("it defines no class Policy")
    return make


def _cause(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"{type(error).__name__}: {error.msg}"
    if isinstance(error, SystemExit):
        return f"it called sys.exit({error.code!r})"
    return " ".join("".join(traceback.format_exception_only(error)).removeprefix(f"{_MODULE}.").split())


def _place(error: BaseException) -> str:
    """The innermost line of the user's own, and not of a library that they called."""
    if isinstance(error, SyntaxError) and error.filename and not error.filename.startswith("<"):
        return f" ({error.filename}, line {error.lineno})"
    lines = [
        (Path(frame.f_code.co_filename), line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").split(".")[0] not in ("fadecast", "contextlib", "importlib")
        and not frame.f_code.co_filename.startswith("<")
    ]
    theirs = [(file, line) for file, line in lines if file.resolve().parent == lines[0][0].resolve().parent]
    return " ({}, line {})".format(*theirs[-1]) if theirs else ""
