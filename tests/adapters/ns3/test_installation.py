import random

import pytest

from fadecast.adapters.ns3.installation import compiler_flags
from fadecast.controller.basics.errors import InputError
from tests.small import invoke


@pytest.mark.parametrize(
    ("prefix", "libraries", "name"),
    [
        ("build", "lib", "ns3.42-{}-default"),
        (".", "lib64", "ns3-dev-{}-optimized"),
        (".", "lib/x86_64-linux-gnu", "ns3-{}"),
        ("lib/python3.11/site-packages/ns3", "lib64", "ns3.44-{}"),
    ],
)
def test_a_build_is_found_from_its_folder(prefix, libraries, name, tmp_path, monkeypatch):
    monkeypatch.setenv("NS3_DIR", str(tmp_path))
    with pytest.raises(InputError, match="no built ns-3 in"):
        compiler_flags(["wifi"])
    root = tmp_path / prefix
    files = [f"{libraries}/lib{name.format(module)}.so" for module in ("core", "core-test", "wifi")]
    for path in ("include/ns3/core-module.h", *files):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).touch()
    flags = [f"-I{root}/include", f"-L{root}/{libraries}", f"-Wl,-rpath,{root}/{libraries}", f"-l{name.format('wifi')}"]
    assert compiler_flags(["wifi"]) == flags


@pytest.mark.long
def test_a_file_crosses_an_ns3_that_checks_its_frames(upstream_ns3, tmp_path):
    (file := tmp_path / "file").write_bytes(random.Random(0).randbytes(300_000))
    invoke("transfer", "wifi8", "--ns3", "--policy", "learned", "--send", f"s1={file}", "--into", tmp_path)
    assert (tmp_path / "s1" / "4").read_bytes() == file.read_bytes()
