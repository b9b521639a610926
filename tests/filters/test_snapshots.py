"""Stored state. A fixture is never rewritten: a new format version adds one beside it."""

import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamfilt as sf
from streamfilt.filters import KINDS, snapshots
from tests.fixtures import make_snapshots

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def snapshot():
    model = sf.Changepoint()
    model.update_many(np.random.default_rng(0).normal(size=50))
    return model.snapshot()


def assert_carries_on(got, want):
    """For state that is migrated to a better model, whose numbers differ a little."""
    assert got["index"].tolist() == want["index"]
    assert [at for at in got["change"] if at >= 0] == [at for at in want["change"] if at >= 0]
    assert got["run_length"][-1] == want["run_length"][-1]
    if "tied" in got:
        assert got["tied"].tolist() == want["tied"]
        assert_allclose(got["p_cointegrated"], want["p_cointegrated"], atol=0.2)
    level = "spread" if "tied" in got else "mean"
    assert_allclose(got[level], want[level], atol=0.5)
    assert np.abs(got["log_pred"] - want["log_pred"]).mean() < 1


@pytest.mark.parametrize("version", range(1, snapshots.VERSION + 1))
def test_every_format_version_opens_and_continues(version):
    cases = json.loads((FIXTURES / f"snapshots_v{version}.json").read_text())
    assert cases
    for case in cases:
        got = sf.restore(base64.b64decode(case["snapshot"])).update_many(case["next"])
        if version == 1 and ("expected" in got or case["spec"] == {"kind": "cointegration"}):
            assert_carries_on(got, case["columns"])
            continue
        for name, want in case["columns"].items():
            assert_allclose(got[name], want, rtol=1e-7, atol=1e-12, err_msg=name)


def test_every_kind_has_a_stored_snapshot():
    cases = json.loads((FIXTURES / f"snapshots_v{snapshots.VERSION}.json").read_text())
    assert {case["spec"]["kind"] for case in cases} == set(KINDS)


def test_stored_snapshots_are_not_overwritten():
    with pytest.raises(SystemExit, match="exists"):
        make_snapshots.main()


def test_any_flipped_byte_or_cut_is_refused(snapshot):
    for at in [*range(20), *range(20, len(snapshot), 37)]:
        flipped = bytearray(snapshot)
        flipped[at] ^= 0x10
        for damaged in (flipped, snapshot[:at]):
            with pytest.raises(ValueError, match="snapshot"):
                sf.restore(damaged)


def test_a_newer_version_is_refused_by_name(snapshot):
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        sf.restore(snapshot[:10] + bytes([99, 0]) + snapshot[12:])


def test_state_that_does_not_fit_its_filter_is_refused(snapshot):
    content = snapshots.unpack(snapshot)
    content["spec"]["components"] = 4
    with pytest.raises(ValueError, match="do not fit"):
        sf.restore(snapshots.pack(content))


@pytest.mark.parametrize(
    ("package", "name"),
    [
        ("bessel", "BesselStep"),
        ("changepoint", "ChangepointStep"),
        ("cointegration", "CointegrationStep"),
        ("cointegration", "Segment"),
    ],
)
def test_a_pickle_may_name_a_result_by_its_package(package, name):
    assert pickle.loads(f"cstreamfilt.filters.{package}\n{name}\n.".encode()).__name__ == name
