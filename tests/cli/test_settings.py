"""Settings files, and how flags combine with them."""

import pytest

import streamfilt as sf
from streamfilt.cli import config
from streamfilt.cli.assignments import make_filters
from streamfilt.cli.settings import make_job
from streamfilt.filters import models

TABLE = '[[filters]]\nkind = "changepoint"\n'
FILE = f'source = "in.csv"\nvalue = "é"\ntime = "t"\nstrict = true\n{TABLE}hazard = 0.25\n'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.toml").write_text(FILE, encoding="utf-8")
    return tmp_path / "a.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_as_windows_saves_it(path, encoding):
    path.write_text(FILE, encoding=encoding, newline="\r\n")
    job = make_job(str(path), {}, [], [])
    assert job.source == str(path.with_name("in.csv"))
    assert job.flags == {"value": "é", "time": "t", "strict": True}
    assert job.filters["changepoint"].hazard == 0.25


def test_flags_override_the_file(path):
    flags = {"value": "v", "strict": False}
    job = make_job("other.csv", flags, [str(path)], ["recent=3"])
    assert (job.source, job.flags) == ("other.csv", {"value": "v", "time": "t", "strict": False})
    assert job.filters["changepoint"].spec == sf.Changepoint(hazard=0.25, recent=3).spec
    assert list(make_job(str(path), flags, ["hmm,hlds", "hmm"], []).filters) == [
        "hmm",
        "hlds",
        "hmm-2",
    ]


def test_set_reaches_the_filters_that_have_the_setting():
    first, second = make_filters(
        [{"kind": "changepoint"}, {"kind": "hmm"}], ["hazard=.1", "recent=3"]
    ).values()
    assert (first.hazard, first.recent, second.recent) == (0.1, 3, 3)


@pytest.mark.parametrize(
    ("start", "assignments", "want"),
    [
        (None, ["model=seasonal", "model.period=7"], models.seasonal(7)),
        (None, ["model.period=7", "model=seasonal"], models.seasonal(7)),
        (None, ["model.kind=local_trend"], models.local_trend()),
        (
            models.seasonal(7),
            ["model.wander=2", "model.kind=local_level"],
            models.local_level(wander=2),
        ),
        (models.seasonal(7), ["model.wander=2"], models.seasonal(7, wander=2)),
    ],
)
def test_set_chooses_a_model(start, assignments, want):
    assert (
        make_filters([{"kind": "reset_lds", "model": start}], assignments)["reset_lds"].model
        == want
    )


@pytest.mark.parametrize(
    "spec",
    [
        {"kind": "reset_lds", "model": models.seasonal(7, wander=None)},
        {"kind": "switch_reset_lds", "models": [models.arma([0.01] * 12), models.arma(1, 1)]},
        {"kind": "hmm", "means": [[0, 1], [1 / 3, 1e-30]], "variances": [[1, 2], [3, 4]]},
        {"kind": "changepoint", "family": "poisson", "prior": {"shape": 0.1, "rate": 1 / 7}},
    ],
)
def test_a_spec_comes_back_exactly(path, spec):
    spec = sf.build(spec).spec
    path.write_text(config.dumps(config.Config(filters=[spec, spec])))
    assert [sf.build(read).spec for read in config.load(str(path)).filters] == [spec, spec]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE, "names no source; add source = .* --filter"),
        ('vaule = "x"', "did you mean 'value'"),
        ("refit-every = 5", "did you mean 'refit_every'"),
        ('lag = "5"', "lag must be a whole number"),
        ("value = 1.5", "value must be a column's name"),
        ('strict = "yes"', "strict must be true or false"),
        ('[filter]\nkind = "hmm"', "did you mean 'filters'"),
        ('[filters]\nkind = "hmm"', r"headed \[\[filters\]\]"),
        (f"{TABLE}hazrd = 0.1", "filter 1: .* did you mean 'hazard'"),
        (f'{TABLE}{TABLE}hazard = "0.1"', "filter 2: hazard must be a number"),
        (f'{TABLE}value = "x"', "move it above"),
        ("\nvalue = Close", "broken TOML: .*line 2"),
        (r'source = "C:\Users\in.csv"', "single quotes"),
        ('value = "é"', "line 1 is not UTF-8"),
        pytest.param("value = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_a_mistake_is_named_with_its_mend(path, text, message):
    path.write_text(text, encoding="cp1252")
    with pytest.raises(sf.StreamError, match=rf"a\.toml.*{message}"):
        make_job(str(path), {}, [], [])
