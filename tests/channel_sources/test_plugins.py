import os
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from fadecast.controller.basics.errors import InputError
from tests.traces import by_link, network, opened, saved
from tools.command import ROOT, fadecast

DOCUMENTED = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "sources.md").read_text(), re.DOTALL)[1]
FINITE = """
class Source:
    links = [(1, 2)]

    def __init__(self, scenario, seed, level=1):
        self.level = level

    def __iter__(self):
        yield [[self.level]]
        yield SECOND
"""


def test_the_documented_source_runs_from_a_file(tmp_path):
    path = saved(tmp_path, DOCUMENTED, "blockage.py")
    source = opened(path, network({("a", "b"): 2.0}), {"share": "0.25"}, slots=2000, seed=3)
    gains = np.array(list(source))
    assert set(gains.flat) == {0.02, 2.0}
    assert (gains == 0.02).mean() == pytest.approx(0.25, abs=0.03)
    assert np.array_equal(list(source), gains)


def test_a_package_adds_a_source_by_its_entry_point(tmp_path):
    wheel, info = tmp_path / "blockage-1.0-py3-none-any.whl", "blockage-1.0.dist-info"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("blockage.py", DOCUMENTED)
        archive.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: blockage\nVersion: 1.0\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/entry_points.txt", "[fadecast.sources]\nblockage = blockage:Source\n")
        archive.writestr(f"{info}/RECORD", "")
    site, out = tmp_path / "site", tmp_path / "out.npz"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-index", "--target", site, wheel], check=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])}
    fadecast("convert", "blockage", out, "--scenario", "paper8", "--slots", 5, env=environment)
    assert np.load(out)["gains"].shape == (5, 24, 2)


def test_a_source_may_end_by_itself_and_have_any_name(tmp_path):
    path = saved(tmp_path, FINITE.replace("SECOND", "[[3]]").replace("Source", "Two"), "two.py")
    assert by_link(opened(f"{path}:Two", options={"level": "5"}, loop=True, slots=3)) == {("1", "2"): [[5], [3], [5]]}
    fadecast("convert", f"{path}:Two", tmp_path / "out.npz")
    assert np.load(tmp_path / "out.npz")["gains"].tolist() == [[[1]], [[3]]]


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        (FINITE.replace("SECOND", "[[1, 2]]"), {}, r"slot 1 has shape \(1, 2\)"),
        (FINITE.replace("SECOND", "[[-60]]"), {}, "slot 1 has a gain that is negative"),
        (FINITE.replace("SECOND", "[[1j]]"), {}, "slot 1 is complex"),
        (FINITE, {}, r"NameError in .*mine.py, line 10: name 'SECOND'"),
        (FINITE, {"levle": "2"}, "unexpected keyword argument 'levle'"),
        (FINITE.replace("= level", "= scenario.radio"), {}, "line 6: .*give --scenario"),
        ("class Other: pass", {}, "defines no Source"),
        ("def (", {}, "SyntaxError.*line 1"),
    ],
    ids=range(8),
)
def test_a_faulty_plugin_gets_a_message(tmp_path, code, options, message):
    with pytest.raises(InputError, match=message):
        list(opened(saved(tmp_path, code, "mine.py"), options=options))
