"""pandas and polars, in and out."""

import pickle
import subprocess
import sys
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamfilt as sf
from streamfilt.filters import KINDS

VALUES = [3, 1, None, 4, 1, 5, 9, None, 2, 6]
PAIRS = [[a, b] for a, b in zip(VALUES, [2, 7, 1, None, 8, 2, 8, None, 1, 8], strict=True)]
DAYS = pd.date_range("2024-01-01", periods=len(VALUES), name="day")
DECIMALS = [None if value is None else Decimal(value) for value in VALUES]


def same(found, expected):
    np.testing.assert_equal(dict(found), dict(expected))


@pytest.mark.parametrize(
    "column",
    [
        *(
            pd.Series(VALUES, DAYS, dtype)
            for dtype in ("float32", "Int64", "UInt8", "Float64", "int64[pyarrow]", object)
        ),
        pd.Series(VALUES, dtype="category"),
        pd.Series(VALUES, dtype="Sparse[float]"),
        pd.Series(DECIMALS),
        pd.array(VALUES, "Int32"),
        pd.Index(VALUES, "Int32"),
        *(pl.Series(VALUES, dtype=dtype) for dtype in (pl.Float32, pl.Int64, pl.UInt8, pl.Int128)),
        pl.Series(DECIMALS),
        pl.concat([pl.Series(VALUES[:4]), pl.Series(VALUES[4:])], rechunk=False),
    ],
    ids=lambda column: f"{type(column).__name__}-{column.dtype}",
)
def test_a_column_reads_as_a_list(column):
    same(sf.Changepoint().update_many(column), sf.Changepoint().update_many(VALUES))
    assert len(sf.Changepoint().update_many(column).to_pandas()) == len(VALUES)


@pytest.mark.parametrize("make", [lambda v: pd.Series(v, dtype="boolean"), pl.Series])
def test_booleans_with_nulls(make):
    flags, model = [True, None, False, True], sf.Changepoint(family="bernoulli")
    same(model.smooth(make(flags)), model.smooth(flags))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(PAIRS, DAYS).astype({0: "Int64", 1: "float64"}),
        pd.DataFrame(PAIRS, columns=["twice", "twice"]),
        pd.Series(PAIRS),
        pl.DataFrame(PAIRS, orient="row"),
        pl.DataFrame(PAIRS, orient="row").to_struct(),
        pl.Series([*PAIRS[:7], None, *PAIRS[8:]]),
        pl.Series(PAIRS, dtype=pl.Array(pl.Int64, 2)),
    ],
)
def test_a_frame_reads_as_vectors(frame):
    same(sf.Changepoint().update_many(frame), sf.Changepoint().update_many(PAIRS))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["update_many", "smooth"])
def test_every_filter_gives_frames(kind, method):
    ys = sf.build({"kind": kind}).simulate(len(DAYS))["y"]
    given = pd.Series(ys, DAYS) if ys.ndim == 1 else pd.DataFrame(ys, DAYS)
    columns = getattr(sf.build({"kind": kind}), method)(given)
    assert isinstance(columns, dict)
    call = getattr(sf.build({"kind": kind}), method)
    same(columns, call(ys, times=DAYS) if kind == "bessel" else call(ys))  # it learns the week
    frame, other = columns.to_pandas(), columns.to_polars()
    pd.testing.assert_index_equal(frame.index, DAYS)
    assert list(frame) == other.columns
    np.testing.assert_array_equal(frame.to_numpy(float), np.column_stack(list(columns.values())))
    np.testing.assert_array_equal(frame.to_numpy(float), other.cast(float).to_numpy())


def test_vector_fields_are_numbered_and_types_kept():
    frame = sf.Changepoint().smooth(ys=pd.DataFrame(PAIRS, DAYS)).to_pandas()
    assert list(frame) == ["index", "p_change", "mean_0", "mean_1", "precision_0", "precision_1"]
    assert frame["index"].dtype == np.int64
    assert frame.index.name == "day"


def test_an_index_with_repeats_survives_pickling():
    index = pd.MultiIndex.from_arrays([["a"] * len(VALUES), [0] * len(VALUES)])
    columns = pickle.loads(pickle.dumps(sf.Changepoint().update_many(pd.Series(VALUES, index))))
    pd.testing.assert_index_equal(columns.to_pandas().index, index)


@pytest.mark.parametrize("empty", [pd.Series([], dtype=float), pl.Series([]), []])
def test_no_observations(empty):
    columns = sf.Changepoint().update_many(empty)
    assert columns.to_pandas().shape == columns.to_polars().shape == (0, len(columns))


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("cell", [date(2024, 1, 1), "1.5", np.inf, [1.0, 2.0]])
def test_a_bad_column_is_named_and_nothing_is_taken(library, cell):
    model = sf.Changepoint()
    with pytest.raises((TypeError, ValueError), match="column 'odd'"):
        model.update_many(library.DataFrame({"price": [1.0], "odd": [cell]}))
    assert model.update(1.0).index == 0


@pytest.mark.parametrize("times", [pd.Series(DAYS), pd.Series(DAYS - DAYS), pl.Series(DAYS)])
def test_times_are_not_numbers(times):
    with pytest.raises(TypeError, match="must be a number"):
        sf.Changepoint().update_many(times)


def test_a_lazy_frame_is_refused():
    with pytest.raises(TypeError, match="collect"):
        sf.Changepoint().update_many(pl.LazyFrame({"y": [1.0]}))


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match="pip install polars"):
        sf.Changepoint().update_many(VALUES).to_polars()


def test_neither_library_is_imported_until_used():
    code = (
        "import sys, streamfilt as sf; sf.Changepoint().update_many([1.0]);"
        "sys.exit('pandas' in sys.modules or 'polars' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
