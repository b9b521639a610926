import pytest

from streamfilt.cli.lines import _transition, describe_change


@pytest.mark.parametrize(
    ("before", "after", "digits", "shown"),
    [
        (0.02, 1500.0, 4, "0.020 -> 1,500"),
        (0.31, 24.2, 2, "0.31 -> 24"),
        (24.2, -3.14, 2, "24 -> -3.1"),
        (3e-9, 12.0, 2, "3.0e-09 -> 12"),
        (0.0, 12.0, 2, "0 -> 12"),
        (1e-7, 2.5e-6, 2, "1.0e-07 -> 2.5e-06"),
        (100.04, 108.26, 4, "100.0 -> 108.3"),
        (1e9 + 0.25, 1e9 + 0.75, 4, "1,000,000,000.2 -> 1,000,000,000.8"),
    ],
)
def test_each_side_has_two_significant_digits(before, after, digits, shown):
    assert _transition(before, after, digits) == shown


WIDE = {"before": [1.0] * 200, "after": [5.0] * 200}
WIDE |= {"noise_before": [0.5] * 200, "noise_after": [2.0] * 200}
MOVED = "level 1.000 -> 5.000  noise 0.50 -> 2.0"


@pytest.mark.parametrize(
    ("name", "fields", "shown"),
    [
        (
            "changepoint",
            {"noise_before": 0.5, "noise_after": 2.0},
            "level 1.000 -> 5.000  noise 0.50 -> 2.0",
        ),
        ("changepoint", WIDE | {"columns": [7]}, f"value 7: {MOVED}"),
        (
            "changepoint",
            WIDE | {"columns": [1, 2, 3, 8, 9], "column_names": ["[red]a", "\x1b", *"cde"]},
            f"[red]a: {MOVED}  \\x1b: {MOVED}  c: {MOVED}  and 2 more columns",
        ),
        (
            "changepoint",
            WIDE | {"columns": [0], "before": None, "noise_before": None},
            "value 0: level ? -> 5.000  noise ? -> 2.0",
        ),
        ("changepoint", WIDE | {"columns": []}, "no one column of 200 stands out"),
        (
            "changepoint",
            {name: values[:2] for name, values in WIDE.items()} | {"columns": []},
            "level [1.000 -> 5.000, 1.000 -> 5.000]  noise [0.50 -> 2.0, 0.50 -> 2.0]",
        ),
        ("reset_lds", {}, "level 1.000 -> 5.000"),
        ("reset_lds", {"before": None, "after": [5.0, None]}, "level [? -> 5.000, ? -> ?]"),
        ("anomaly", {"anomaly": "high"}, "high  expected 1.000, got 5.000"),
        (
            "anomaly",
            {"anomaly": "low", "before": [1.0, 9.0], "after": [1.5, 2.0], "columns": [1]},
            "low  value 1: expected 9.000, got 2.000",
        ),
        ("hlds", {}, "volatility 1.0 -> 5.0"),
        ("hlds-2", {"before": None}, "volatility ? -> 5.0"),
        ("switch_reset_lds", {"regime": 0}, "regime 0  level 1.000 -> 5.000"),
        ("bessel", {"regime": "high"}, "now high  volatility 1.0 -> 5.0"),
        ("cointegration", {"regime": "loose"}, "now loose  spread 1.0 -> 5.0"),
        ("hmm", {"regime": 2}, "regime 2  level 1.000 -> 5.000"),
    ],
)
def test_the_line_for_each_filters_change(name, fields, shown):
    event = {"key": None, "filter": name, "index": 12, "at": 10, "at_time": None}
    event |= {"before": 1.0, "after": 5.0} | fields
    kind = name.partition("-")[0]
    assert describe_change(event, kind).plain == f"index 10  {shown}  seen 2 steps later"
    assert describe_change(event, kind, named=True).plain.startswith(f"index 10  {name}  {shown}")
