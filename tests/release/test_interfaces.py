"""Scripts and programs written against a release keep working. Additions are fine."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import fadecast
from fadecast.adapters import cli
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import Options
from tests.release import observe, radios
from tests.small import invoke
from tools.command import ROOT
from tools.daemons import threaded

releases = pytest.mark.parametrize("release", ["9202a75", "90624a8"])
HERE = Path(__file__).parent
NEW_DEFAULTS = {("9202a75", "fadecast init --degree")}
"""Changed on purpose: a starter scenario now keeps every link that could carry data."""
CORRECTED = ".policies.algorithm1.mean_delay"
"""In these 30 slots one session delivers nothing. The release gave it a delay of billions of slots; it is now null."""
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


@releases
def test_every_command_and_flag_is_still_there(release):
    now = observe.flags(cli.fadecast)
    for command, released in json.loads((HERE / release / "flags.json").read_text()).items():
        for flag, was in released.items():
            facts, place = now[command][flag], f"{command} {flag}"
            assert facts["required"] <= was["required"] and facts["multiple"] >= was["multiple"], place
            assert (facts["nargs"], facts["is_flag"]) == (was["nargs"], was["is_flag"]), place
            assert was["default"] in (None, facts["default"]) or (release, place) in NEW_DEFAULTS, place
            assert not facts["choices"] or set() < set(was["choices"]) <= set(facts["choices"]), place
        assert [flag for flag, facts in now[command].items() if facts["required"] and flag not in released] == []


@releases
def test_every_public_call_is_still_valid(release):
    now = observe.signatures(fadecast)
    for name, released in json.loads((HERE / release / "signatures.json").read_text()).items():
        assert (now[name] is None) == (released is None), name
        today = {parameter: (kind, default) for parameter, kind, default in now[name] or ()}
        for place, (parameter, kind, default) in enumerate(released or ()):
            if kind.startswith("POSITIONAL"):
                assert now[name][place][:2] == [parameter, kind], name
            kind_now, default_now = today.pop(parameter)
            assert kind_now in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, default_now), (name, parameter)
        assert all(default or kind in VARIADIC for kind, default in today.values()), name
    assert issubclass(fadecast.PacketError, fadecast.InputError) and issubclass(fadecast.InputError, ValueError)


@pytest.mark.long
@pytest.mark.parametrize("command", radios.COMMANDS)
def test_every_printed_key_is_still_there(command, tmp_path, monkeypatch):
    for release in ("9202a75", "90624a8"):
        shutil.copytree(HERE / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    released = json.loads((HERE / "90624a8" / "printed.json").read_text())[command]
    kept = {key for key in released if not key.startswith(CORRECTED)}
    assert kept - radios.printed_keys(invoke, command) == set()


@pytest.mark.parametrize("policy", ["algorithm1", "learned"])
def test_every_key_on_the_wire_is_still_there(policy, tmp_path):
    with threaded(load_scenario(radios.SCENARIO), Options(policy=policy), state=tmp_path / "state") as daemon:
        now = {f"{policy} {name}": keys for name, keys in radios.wire_keys(daemon).items()}
    released = json.loads((HERE / "90624a8" / "wire.json").read_text())
    assert {key for name in now.keys() & released for key in set(released[name]) - now[name]} == set()
    assert {name for name in released if name.startswith(policy)} <= now.keys()


def test_the_wheel_puts_every_folder_inside_the_one_package():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {wheel["sources"].get(folder, folder).split("/")[0] for folder in wheel["only-include"]} == {"fadecast"}


def test_a_users_modules_may_have_the_names_of_our_folders(tmp_path):
    (tmp_path / "adapters").mkdir()
    for name in ("controller.py", "channel_sources.py", "adapters/__init__.py"):
        (tmp_path / name).write_text("raise SystemExit('a module of the user was imported')")
    program = "import fadecast, fadecast.adapters.cli.simulate; print(fadecast.Code('mine').stream)"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("mine\n", "")
