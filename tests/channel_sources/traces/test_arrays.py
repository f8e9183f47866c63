import gzip
import io
import re
import shlex
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

from fadecast.controller.basics.errors import InputError
from tests.small import invoke
from tests.traces import by_link, network, npy, npz, opened, saved, warned
from tools.command import ROOT

GAINS = np.arange(12.0).reshape(3, 2, 2)
LINKS = np.array([["1", "2"], ["2", "1"]])
EXPECTED = {("1", "2"): GAINS[:, 0].tolist(), ("2", "1"): GAINS[:, 1].tolist()}


def mat(**variables):
    out = io.BytesIO()
    savemat(out, variables, do_compression=True)
    return out.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        npz(gains=GAINS, links=LINKS),
        npz(True, gains=GAINS.astype(">f4"), links=LINKS.astype("S"), version=1),
        gzip.compress(npz(gains=np.asfortranarray(GAINS), links=LINKS.astype(int))),
        mat(run={"gains": GAINS, "links": LINKS.astype(object)}),
        gzip.compress(mat(H=np.sqrt(GAINS) * 1j, links=LINKS.astype(float))),
    ],
    ids=["plain", "packed", "fortran", "matlab struct", "matlab amplitudes"],
)
def test_arrays_as_they_are_saved(tmp_path, content):
    gains = by_link(opened(saved(tmp_path, content)))
    assert list(gains) == list(EXPECTED)
    assert np.allclose(list(gains.values()), list(EXPECTED.values()), rtol=1e-15)


def test_decibels_and_times(tmp_path):
    source = opened(saved(tmp_path, npz(gains_db=-10 * GAINS, links=LINKS, times=[5, 5.5, 9])))
    assert np.allclose(list(source), 10**-GAINS, atol=0)
    assert [time / 1e9 for time, _ in source.samples()] == [0, 0.5, 4]
    assert warned(opened(saved(tmp_path, npz(gains=GAINS, links=LINKS, times=[1, 1, 0]))), "`times` is not used")


def test_a_matrix_of_nodes_needs_its_axes_named(tmp_path):
    path = saved(tmp_path, mat(G=GAINS.transpose(1, 2, 0)))
    with pytest.raises(InputError, match="axes=from,to"):
        opened(path)
    source = opened(path, options={"axes": "from,to,slot"})
    assert by_link(source) == {("1", "2"): [[1], [5], [9]], ("2", "1"): [[2], [6], [10]]}


def boasting():
    header, out = io.BytesIO(), io.BytesIO(npz(links=LINKS))
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": True, "shape": (10**12, 2, 2)})
    with zipfile.ZipFile(out, "a") as archive:
        archive.writestr("gains.npy", header.getvalue())
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npz(gains=-GAINS, links=LINKS), "-1 in slot 0, from '1' to '2', tone 1.*decibels"),
        (npz(gains=np.where(GAINS == 6, np.nan, GAINS), links=LINKS), "nan in slot 1, from '2' to '1', tone 0"),
        (npz(gains=GAINS), "no array 'links'"),
        (npz(gains=GAINS[0], links=LINKS), r"shape \(2, 2\)"),
        (npz(gains=GAINS[:0], links=LINKS), "at least one slot"),
        (npz(gains=GAINS * 1j, links=LINKS), "complex"),
        (npz(gains=GAINS, links=LINKS.astype(object)), "pickles are never loaded"),
        (npz(gains=GAINS, links=LINKS[[0, 0]]), "listed 2 times"),
        (npz(gains=GAINS, links=LINKS, version=2), "version '2'"),
        (npz(gains=GAINS, links=LINKS)[:-30], "damaged or cut off"),
        (boasting(), "claims the shape"),
        (mat(a=GAINS, b=GAINS), "variable=NAME"),
        (mat(gains=GAINS, links=LINKS)[:-20], "damaged, cut off"),
        (b"MATLAB 7.3".ljust(126) + b"IM", "-v7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_array_is_refused_before_any_slot(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        opened(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "options", "link"),
    [
        (mat(h=np.sqrt(GAINS[:, 0]) * 1j), {"axes": "slot,tone"}, ("tx", "rx")),
        (npz(h=np.sqrt(GAINS[:, 0].T) * 1j), {"axes": "subcarriers,time", "link": "a,b"}, ("a", "b")),
        (npz(gains=GAINS[:, 0]), {"link": "a,b"}, ("a", "b")),
        (npz(gains=GAINS[:, :1]), {}, ("tx", "rx")),
        (npz(gains=GAINS[:, 0], links=["cafe\u0301", "b"]), {}, ("caf\u00e9", "b")),
    ],
    ids=range(5),
)
def test_an_array_for_one_link(tmp_path, content, options, link):
    gains = by_link(opened(saved(tmp_path, content), options=options))
    assert list(gains) == [link] and np.allclose(gains[link], GAINS[:, 0], rtol=1e-15)


@pytest.mark.parametrize("shape", [(5,), (1, 5), (5, 1)])
def test_a_vector_of_rssi_holds_over_marks_for_no_reading(tmp_path, shape):
    source = opened(saved(tmp_path, npz(rssi=np.reshape([127, -10, 255, np.nan, -20], shape))))
    assert by_link(source) == {("tx", "rx"): [[0], [0.1], [0.1], [0.1], [0.01]]}
    assert warned(source, "(3 times)")


def test_a_converted_trace_is_not_read_in_the_unit_of_its_original(tmp_path):
    scenario = network({("1", "2"): None}, trace={"unit": "db", "axes": "tone,link,slot", "variable": "h"})
    assert by_link(opened(saved(tmp_path, npz(gains=GAINS, links=LINKS, version=1)), scenario)) == EXPECTED


RAYS = np.arange(1.0, 121).reshape(3, 1, 2, 1, 5, 4)
APART = {(f"tx{i + 1}", f"rx{j + 1}"): RAYS[j, 0, i, 0].tolist() for i in range(2) for j in range(3)}


@pytest.mark.parametrize("axes", ["to,from,slot,tone", "to,1,from,1,slot,tone"])
@pytest.mark.parametrize(
    "content", [npz(h=RAYS), npy(RAYS), gzip.compress(npy(np.asfortranarray(RAYS)))], ids=["npz", "npy", "packed"]
)
def test_a_ray_tracers_array(tmp_path, content, axes):
    path = saved(tmp_path, content)
    assert by_link(opened(path, options={"axes": axes, "ends": "apart"})) == APART
    assert warned(opened(path, options={"axes": axes}), "ends=apart")


def test_spare_axes_beside_links_or_one_link(tmp_path):
    assert by_link(opened(saved(tmp_path, npz(gains=GAINS[None, :, :, None], links=LINKS)))) == EXPECTED
    source = opened(saved(tmp_path, npy(GAINS[:, :1])), options={"axes": "slot,tone"})
    assert by_link(source) == {("tx", "rx"): EXPECTED["1", "2"]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (npy(RAYS[..., :1, :]), {"axes": "to,from,slot,tone"}, r"could be \(3, 1, 2, 4\) or \(3, 2, 1, 4\)"),
        (npy(np.ones((3, 2, 2, 5, 4))), {"axes": "to,from,slot,tone"}, "more axes longer than 1"),
        (npy(RAYS), {"axes": "1,1,from,to,slot,tone"}, "axis 1 .* is longer than 1"),
        (npy(GAINS), {"axes": "slot,link,tone"}, "no array 'links'"),
        (npz(gains=GAINS, links=[[1, 2]] * 3), {"axes": "slot,link,tone"}, r"links, of size \(3, 2\), do not fit"),
        (npz(h=GAINS), {"variable": "g"}, "no variable 'g', only 'h'"),
        (npz(gains=-GAINS, links=LINKS), {"unit": "linear"}, "check the option unit"),
        (npy(RAYS)[:-8], {}, "claims the shape"),
        (npy(RAYS)[:30], {}, "damaged or cut off"),
        (npy(np.array([{}])), {}, "pickles are never loaded"),
    ],
    ids=range(10),
)
def test_a_refusal_names_the_cause_and_asks_for_nothing_that_was_given(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        opened(saved(tmp_path, content), options=options)
    assert not any(f"{key}=" in str(refusal.value) for key in options)


def test_an_array_of_snrs(tmp_path):
    source = opened(saved(tmp_path, npz(snr_db=[10, 20])), options={"noise_dbm": "-30"})
    assert by_link(source) == {("tx", "rx"): [[0.01], [0.1]]}
    assert warned(opened(saved(tmp_path, npz(snr=[10, 20]))), "unit=snr_db")


def test_the_manuals_recipe_for_sionna(tmp_path, monkeypatch):
    section = (ROOT / "docs" / "traces.md").read_text().partition("### Sionna RT")[2]
    program, command = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[:2]
    response = np.tile(np.sqrt(RAYS) * 1j, (1, 2, 1, 4, 1, 1))  # Two antennas receive, and four send.
    monkeypatch.chdir(tmp_path)
    exec(program, {"paths": SimpleNamespace(cfr=lambda *_, **__: response), "frequencies": None})
    invoke(*shlex.split(command)[1:])
    gains = by_link(opened("channel.npz"))
    assert list(gains) == list(APART) and np.allclose(list(gains.values()), 2 * np.array(list(APART.values())))
