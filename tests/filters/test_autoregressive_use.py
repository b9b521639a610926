"""The autoregressive family on the signals that users have."""

import json

import numpy as np
import pytest

import streamfilt as sf
from benchmarks import waveforms
from benchmarks.accuracy import alarms
from benchmarks.waveforms import process, wave
from tests.cli.driving import in_process
from tests.engine.driving import events_of, only

FAMILY = {"family": "autoregressive"}
PRIOR = {"mean": 0.0, "strength": 1.0, "lag_strength": 1.0, "shape": 2.0, "rate": 2.0}


def joined(*signals, each=600, seed=0):
    rng = np.random.default_rng(seed)
    return np.concatenate([signal(rng, each) for signal in signals])


def two_waves(noise=0.05):
    return joined(wave(np.sin, 30, noise), wave(np.sin, 21, noise))


def assert_changes(ys, want, within=10, **settings):
    assert alarms(ys, **FAMILY, **settings)[0] == pytest.approx(want, abs=within)


@pytest.mark.parametrize("name", waveforms.STEADY)
def test_steady_signals_are_quiet(name):
    assert waveforms.false_alarms(name, seeds=6) <= 1


@pytest.mark.parametrize("name", waveforms.CHANGES)
def test_a_clear_change_raises_one_prompt_alarm(name):
    delays, others = waveforms.detections(name, seeds=10)
    assert len(delays) >= 8
    assert others <= 2
    assert np.median(delays) <= (200 if "equal variance" in name else 60)


def test_the_segmentation_benchmark(shared_data):
    for name, score in waveforms.tssb_scores(shared_data / "tssb").items():
        assert score >= waveforms.TARGETS[name], name


@pytest.mark.parametrize(
    "other",
    [
        process(noise=1e6),
        process(noise=1e-6),
        process(level=1e4),
        wave(np.sin, 25, 0.0),
        lambda rng, n: np.zeros(n),
    ],
    ids=["louder", "softer", "level", "exact wave", "flat"],
)
def test_a_gross_change_and_its_end_raise_one_alarm_each(other):
    assert_changes(joined(process(), other, process()), [600, 1200])


def test_steps_between_constants_are_changes():
    assert_changes(np.repeat([3.0, 4.0, 3.0], 600), [600, 1200], within=1)


@pytest.mark.parametrize("size", [1.0, 1e12])
def test_lone_spikes_are_no_change_and_hide_none(size):
    ys = two_waves(0.02)
    ys[[0, 10, 300, 1000]] += size
    assert_changes(ys, [600])


@pytest.mark.parametrize("pattern", ["a tenth", "every other", "runs", "leading"])
def test_missing_values_are_no_change_and_hide_none(pattern):
    ys, t = two_waves(), np.arange(1200)
    missing = {
        "a tenth": np.random.default_rng(1).random(1200) < 0.1,
        "every other": t % 2 == 1,
        "runs": t % 450 >= 400,
        "leading": t < 200,
    }[pattern]
    ys[missing] = np.nan
    assert_changes(ys, [600], within=25)
    assert (sf.Changepoint(**FAMILY).update_many(ys)["log_pred"][missing] == 0).all()


@pytest.mark.parametrize("prior", [None, PRIOR], ids=["learnt", "given"])
def test_the_order_is_chosen_from_the_stream(prior):
    ys = joined(process(0.7), process(*[0] * 6, 0.8), each=1500)
    order = sf.Changepoint(**FAMILY, prior=prior).update_many(ys)["order"]
    assert np.median(order[500:1500]) <= 4
    assert np.median(order[2000:]) >= 8


def test_a_fixed_order_sees_no_further_back():
    ys = joined(process(), process(*[0] * 5, 0.8, noise=0.6), each=800)
    assert not {*range(775, 825)} & {*alarms(ys, **FAMILY, order=2)[0]}
    assert_changes(ys, [800], within=25, order=6)
    assert sf.Changepoint(**FAMILY, order=6).update_many(ys)["order"][-1] == 6


def test_the_fields_describe_the_signal():
    ys = joined(process(1.6, -0.9, noise=2, level=50), each=3000)
    steps = sf.Changepoint(**FAMILY).update_many(ys)
    assert np.std((ys - steps["expected"])[500:]) == pytest.approx(2, rel=0.05)
    assert steps["mean"][-1] == pytest.approx(50, abs=0.5)
    assert steps["precision"][-1] ** -0.5 == pytest.approx(2, rel=0.2)


def test_smoothing_finds_the_place_and_a_fit_the_rate():
    model, ys = sf.Changepoint(**FAMILY, hazard=0.02), two_waves()
    assert model.smooth(ys)["p_change"][590:611].sum() > 0.9
    assert model.fit(ys).hazard < 0.005


def test_one_column_of_a_vector_may_change():
    assert_changes(np.column_stack([joined(process(0.5), each=1200), two_waves()]), [600])


@pytest.mark.parametrize("settings", [{}, {"order": 3}, {"prior": PRIOR}], ids=str)
def test_leaps_of_any_size_leave_every_field_finite_and_can_be_restored(settings):
    rng = np.random.default_rng(0)
    for _ in range(20):
        scales = rng.choice([0, 1e-300, 1e-90, 1e-9, 1, 1e9, 1e99, np.nan], 20)
        ys = np.repeat(scales, rng.choice([1, 2, 40, 150], 20))
        ys = np.append(1.0, ys * rng.normal(rng.choice([0, 3]), 1, len(ys)))
        model, cut = sf.Changepoint(**FAMILY, **settings), rng.integers(len(ys))
        first = model.update_many(ys[:cut])
        again, rest = (
            sf.restore(model.snapshot()).update_many(ys[cut:]),
            model.update_many(ys[cut:]),
        )
        for columns in (first, rest, model.smooth(ys)):
            assert all(np.isfinite(column).all() for column in columns.values())
        assert all((again[name] == rest[name]).all() for name in rest)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"order": 2}, "order needs the autoregressive family"),
        (FAMILY | {"order": 0}, "order"),
        (FAMILY | {"order": 65}, "order"),
        (FAMILY | {"period": 24}, "period needs the trend"),
        (FAMILY | {"prior": {"mean": 0}}, "also needs strength, lag_strength"),
        (FAMILY | {"order": 64, "components": 100_000}, "limit is 1"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        sf.Changepoint(**settings)


@pytest.mark.parametrize("settings", [{}, {"order": 8, "prior": PRIOR}], ids=["learnt", "given"])
def test_the_engine_smooths_refits_and_resumes(settings):
    pairs = zip(two_waves().tolist(), joined(process(0.5), each=1200).tolist(), strict=True)
    records = [sf.Record(y, key) for pair in pairs for key, y in zip("ab", pair, strict=True)]
    filters, schedule = [sf.Changepoint(**FAMILY, **settings)], {"refit_every": 400, "window": 400}
    events = events_of(records, filters, **schedule)
    assert events_of(records, filters, size=333, restart=True, **schedule) == events
    assert only("change", events, "key", "at") == [("a", pytest.approx(600, abs=10))]
    assert len(only("smoothed", events)) == len(records)
    assert any(only("refit", events, "accepted"))


def test_the_command_line(tmp_path, capfd):
    np.savetxt(path := tmp_path / "wave.csv", two_waves(), header="y", comments="")
    flags = "--value y --set family=autoregressive --set order=8 --emit change"
    status, out, _ = in_process(capfd, f"run {flags}", str(path))
    assert not status
    assert [json.loads(line)["at"] for line in out.splitlines()] == [pytest.approx(600, abs=10)]
