"""The rules that every filter keeps. A new filter is found and checked with no change here."""

import copy
import importlib
import inspect
import pickle
import pkgutil
import tracemalloc

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamfilt as sf
from streamfilt import filters
from streamfilt.filters import templates
from tests.filters.outcomes import likelihood
from tests.filters.traits import traits_of

for _module in pkgutil.iter_modules(filters.__path__):
    importlib.import_module(f"{filters.__name__}.{_module.name}")


def descendants(cls):
    return [found for child in cls.__subclasses__() for found in (child, *descendants(child))]


CLASSES = [cls for cls in descendants(sf.Filter) if not inspect.isabstract(cls)]

VARIANTS = [{"kind": "changepoint", "family": "normal"}, {"kind": "changepoint", "reduce": "top"}]
VARIANTS += [{"kind": "hlds", "reset_state": True}, {"kind": "reset_lds", "model": "local_trend"}]
VARIANTS += [spec for cls in CLASSES for spec in traits_of(cls.kind).variants]
SPECS = [{"kind": cls.kind} for cls in CLASSES] + VARIANTS


@pytest.fixture(params=SPECS, ids=lambda spec: "-".join(map(str, spec.values())))
def make(request):
    return lambda: sf.build(request.param)


@pytest.fixture
def traits(make):
    return traits_of(make().kind)


@pytest.fixture(params=[0, 1], ids=["narrow", "wide"])
def ys(request, traits):
    return traits.series(traits.shapes[request.param])


def assert_same(got, want):
    assert list(got) == list(want)
    for name in want:
        assert_array_equal(got[name], want[name], err_msg=name)


def assert_sound(columns):
    for name, column in columns.items():
        if name.startswith("p_"):
            assert ((column >= 0) & (column <= 1)).all(), name
        assert np.isfinite(column).all(), name


def test_every_filter_is_registered_and_exported():
    assert {cls.kind: cls.__name__ for cls in CLASSES} == filters.KINDS
    assert all(getattr(sf, cls.__name__) is cls for cls in CLASSES)


def test_steps_are_immutable_and_counted(make, ys):
    model = make()
    steps = [model.update(y) for y in ys[:3]]
    assert [(step.index, step.change) for step in steps] == [(0, None), (1, None), (2, None)]
    assert isinstance(hash(steps[2]), int)
    with pytest.raises(AttributeError):
        steps[2].log_pred = 0.0


def test_update_many_equals_a_loop_however_it_is_cut(make, ys):
    ys[[0, 40, 41]] = np.nan
    looped, whole, pieces = make(), make(), make()
    rows = [msgspec.structs.asdict(looped.update(y.tolist())) for y in ys]
    want = {name: [-1 if row[name] is None else row[name] for row in rows] for name in rows[0]}
    assert_same(whole.update_many(ys), want)
    parts = [pieces.update_many(part) for part in np.split(ys, [1, 1, 2, 33, 200])]
    assert_same({name: np.concatenate([part[name] for part in parts]) for name in want}, want)
    assert looped.snapshot() == whole.snapshot() == pieces.snapshot()


def test_alarms_look_back_and_never_ahead(make, ys):
    change = make().update_many(ys)["change"]
    raised = np.flatnonzero(change >= 0)
    assert len(raised) > 0
    assert (change[raised] <= raised).all()
    assert (np.diff(change[raised]) > 0).all()
    assert_array_equal(make().update_many(ys[: raised[0] + 1])["change"], change[: raised[0] + 1])


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_move_no_alarm_and_outputs_follow_them(make, traits, ys, factor):
    want, got = make().update_many(ys), make().update_many(ys * factor)
    assert_array_equal(got["change"], want["change"])
    for name in want.keys() - {"log_pred"}:
        unscaled = got[name] / factor ** traits.powers.get(name, 0)
        assert_allclose(unscaled, want[name], rtol=1e-6, atol=1e-9, err_msg=name)
    jacobian = traits.densities(ys)[2:] * np.log(factor)
    assert_allclose(got["log_pred"][2:] + jacobian, want["log_pred"][2:], atol=1e-6)


def test_an_offset_moves_no_alarm(make, traits, ys):
    shifted = make().update_many(traits.offset(ys))
    assert_array_equal(shifted["change"], make().update_many(ys)["change"])


@pytest.mark.parametrize("mark", [None, np.nan])
@pytest.mark.parametrize("seen", [0, 50])
def test_a_missing_value_moves_time_on(make, ys, mark, seen):
    model, twin = make(), make()
    for y in ys[:seen]:
        model.update(y)
    step = model.update(mark)
    assert (step.index, step.log_pred, step.change) == (seen, 0.0, None)
    twin.update_many([*ys[:seen], mark])
    assert model.update(ys[seen]) == twin.update(ys[seen])


def test_the_seen_part_of_a_vector_is_used(make, traits):
    ys, place = traits.partly_missing()
    change = make().update_many(ys)["change"]
    assert change[change >= 0][0] in place


def masked_and_plain(ys, hidden):
    """ys with some whole observations and some parts masked over `hidden`, and with NaN there."""
    mask = np.zeros(ys.shape, bool)
    mask[[0, 20, 21]] = mask.flat[[61, 70]] = True
    return np.ma.array(np.where(mask, hidden, ys), mask=mask), np.where(mask, np.nan, ys)


MASKED_ROWS = {
    "array": lambda ys: ys,
    "rows": list,
    "slices": lambda ys: [np.ma.array(y, mask=m) for y, m in zip(ys.data, ys.mask, strict=True)],
    "lists": lambda ys: [list(y) if y.ndim else y for y in ys],
    "tuples": lambda ys: tuple(tuple(y) if y.ndim else y for y in ys),
    # Like None, a bare one cannot show a vector's length, so the first row stays as it is.
    "bare": lambda ys: [ys[0], *(np.ma.masked if np.ma.getmask(y).all() else y for y in ys[1:])],
    "objects": lambda ys: ys.astype(object),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hidden", [7.0, np.inf, 1e300, -7], ids=["7", "inf", "1e300", "integers"])
def test_masked_entries_are_missing(make, ys, hidden):
    ys = ys[:80] if isinstance(hidden, float) else (1e4 * ys[:80]).astype(np.int64)
    masked, plain = masked_and_plain(ys, hidden)
    assert masked.dtype == ys.dtype
    before, reference = masked.data.copy(), make()
    want, smoothed = reference.update_many(plain), make().smooth(plain)
    steps = list(map(repr, map(make().update, plain)))  # as text, in which NaN equals NaN
    for form, rows_of in MASKED_ROWS.items():
        rows, looped = rows_of(masked), make()
        assert_same(make().update_many(rows), want)
        assert_same(make().smooth(rows), smoothed)
        assert [repr(looped.update(y)) for y in rows] == steps, form
        assert looped.snapshot() == reference.snapshot(), form
    assert_array_equal(masked.data, before)


def test_a_fit_takes_masked_entries_as_missing(make, ys):
    masked, plain = masked_and_plain(ys[:200], np.inf)
    want = make().fit(plain, iterations=1).spec
    assert make().fit(masked, iterations=1).spec == want
    assert make().fit(list(masked), iterations=1).spec == want


BAD = [np.inf, -np.inf, 10**400, "1.5", b"1", 1j, {"a": 1}, [], [1] * 9, [[1, 2]], [1, "x"]]


@pytest.mark.parametrize("bad", [*BAD, [1, np.inf], np.datetime64("2024"), object()], ids=type)
def test_bad_input_is_refused_and_changes_nothing(make, ys, bad):
    model = make()
    model.update_many(ys[:20])
    model.update(ys[20])
    before = model.snapshot()
    with pytest.raises((ValueError, TypeError)):
        model.update(bad)
    with pytest.raises((ValueError, TypeError)):
        model.update_many([ys[21], bad])
    assert model.snapshot() == before


@pytest.mark.parametrize("case", ["constant", "zeros", "spike", "first spike", "huge", "tiny"])
def test_awkward_series_leave_everything_finite(make, traits, ys, case):
    ys = traits.awkward(ys, case)
    assert_sound(make().update_many(ys))
    assert_sound(make().smooth(ys))


def test_smooth_and_fit_leave_the_filter_alone(make, ys):
    model = make()
    model.update_many(ys[:100])
    before = model.snapshot()
    assert_same(model.smooth(ys), make().smooth(ys))
    fitted = model.fit(ys)
    assert model.snapshot() == before
    assert type(fitted) is type(model)
    assert fitted.snapshot() == sf.build(fitted.spec).snapshot()
    assert likelihood(fitted, ys) >= likelihood(model, ys)


def test_a_log_likelihood_is_that_of_a_fresh_filter(make, ys):
    model = make()
    model.update_many(ys[:100])
    assert model._log_likelihood(ys) == likelihood(model, ys)
    assert model._next_index() == 100


def test_smoothing_ends_where_filtering_does(make, ys):
    smoothed, filtered = make().smooth(ys), make().update_many(ys)
    for name, column in smoothed.items():
        assert column.shape == filtered[name].shape
        assert_allclose(column[-1], filtered[name][-1], err_msg=name)


def test_a_window_is_smoothed_from_the_state_before_it(make, ys):
    model = make()
    model.update_many(ys[:140])
    before = model.snapshot()
    window, whole = model._smooth_next(ys[140:]), make().smooth(ys)
    assert model.snapshot() == before
    assert list(window) == list(whole)
    for name in whole:
        assert_allclose(window[name], whole[name][140:], rtol=1e-7, atol=1e-9, err_msg=name)


def test_a_refit_takes_over_in_mid_stream(make, ys):
    model = make()
    model.update_many(ys[:250])
    before = model.snapshot()
    fitted = model._refit(ys[:250])
    successor = model._adopt(fitted)
    assert model.snapshot() == before
    assert successor.spec == fitted.spec == model._refit(ys[:250]).spec
    twin = sf.restore(successor.snapshot())
    rest = successor.update_many(ys[250:])
    assert_sound(rest)
    assert_array_equal(rest["index"], np.arange(250, 450))
    assert_same(twin.update_many(ys[250:]), rest)
    assert successor._adopt(successor._refit(ys)).update(ys[-1]).index == 450


def test_taking_over_by_a_copy_equals_starting_afresh_and_inheriting(make, ys):
    model = make()
    model.update_many(ys[:250])
    fitted = model._refit(ys[:250])
    rebuilt, successor = sf.build(fitted.spec), model._adopt(fitted)
    rebuilt._set_shape(model._shape)
    rebuilt._inherit(model)
    assert successor.snapshot() == rebuilt.snapshot()
    assert_same(successor.update_many(ys[250:]), rebuilt.update_many(ys[250:]))


def test_a_filter_made_from_a_template_equals_the_first_of_its_kind(make, ys, monkeypatch):
    monkeypatch.setattr(templates, "_kept", {})
    want = make().update_many(ys)
    make()._refit(ys).update_many(ys)
    assert templates._kept
    assert_same(make().update_many(ys), want)


def test_choices_given_as_numpy_strings_can_be_stored(make):
    model = make()
    spec = {k: np.str_(v) if isinstance(v, str) else v for k, v in model.spec.items()}
    assert sf.build(spec).snapshot() == model.snapshot()


def test_a_simulation_is_seeded_and_can_be_filtered(make):
    drawn = make().simulate(300, seed=1)
    assert_same(make().simulate(300, seed=1), drawn)
    assert (drawn["y"] != make().simulate(300, seed=2)["y"]).all()
    assert drawn["reset"][0]
    assert_sound(make().update_many(drawn["y"]))


def test_an_empty_series_gives_empty_columns(make):
    for columns in (make().update_many([]), make().smooth([])):
        assert {len(column) for column in columns.values()} == {0}


WAYS = {
    "snapshot": lambda model: sf.restore(model.snapshot()),
    "pickle": lambda model: pickle.loads(pickle.dumps(model)),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
}


@pytest.mark.parametrize("way", WAYS)
def test_a_copy_continues_bit_for_bit(make, ys, way):
    for cut in (0, 1, 16, 17, 151, 310):
        model = make()
        model.update_many(ys[:cut])
        twin = WAYS[way](model)
        assert_same(twin.update_many(ys[cut:]), model.update_many(ys[cut:]))
        assert twin.snapshot() == model.snapshot()


def test_a_copy_and_its_original_take_single_values_apart(make, ys):
    model, rows = make(), ys[:40].tolist()
    for y in rows[:20]:
        model.update(y)
    twin, before = copy.copy(model), model.snapshot()
    steps = [twin.update(y) for y in rows[20:]]
    assert model.snapshot() == before
    assert [model.update(y) for y in rows[20:]] == steps


def test_memory_does_not_grow(make, ys):
    model, rows = make(), ys.tolist()
    model.update_many(rows * 20)  # enough to fill the history of a season
    for y in rows:
        model.update(y)
    size = len(model.snapshot())
    tracemalloc.start()
    try:
        for y in rows * 4:
            model.update(y)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 20_000
    assert len(model.snapshot()) < size + 64
