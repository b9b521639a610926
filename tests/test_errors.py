"""Errors carry their cause, fix and setting as data."""

import asyncio
import pickle

import pytest

import streamfilt as sf
from streamfilt.errors import (
    BadValueError,
    Mention,
    Phrase,
    StreamError,
    respelt,
    root_cause,
    wrapped,
)
from streamfilt_connectors import open_source


def parts(error):
    return error.cause, error.fix, error.setting


def as_flag(mention):
    return f"--{mention.setting}"


def test_one_plain_message_is_the_cause():
    error = StreamError("it broke; twice")
    assert (str(error), *parts(error)) == ("it broke; twice", "it broke; twice", None, None)


def test_a_wrapped_error_keeps_its_parts_through_pickling():
    inner = BadValueError(Phrase(Mention("lag"), " is long"), Phrase("raise ", Mention("window")))
    outer = wrapped(StreamError, wrapped(StreamError, inner, "line 2"), "in.csv")
    error = pickle.loads(pickle.dumps(outer))
    assert type(error) is StreamError
    assert str(error) == "in.csv: line 2: lag is long; raise window"
    assert parts(error) == ("in.csv: line 2: lag is long", "raise window", "lag")
    assert root_cause(error) == "lag is long"
    assert str(respelt(error, as_flag)) == "in.csv: line 2: --lag is long; raise --window"


def test_a_foreign_error_is_all_cause():
    assert parts(wrapped(StreamError, OverflowError("a; b"), "x")) == ("x: a; b", None, None)
    assert str(respelt(ValueError("lag is {odd}"), as_flag)) == "lag is {odd}"


@pytest.mark.parametrize(
    ("options", "kind", "fix"),
    [
        ({"lag": -1}, ValueError, None),
        ({"window": "3"}, TypeError, None),
        ({"bar": "soon"}, ValueError, None),
        ({"join": "a"}, ValueError, None),
        ({"max_stale": "1s"}, ValueError, "give both or neither"),
        ({"emit": ["chang"]}, ValueError, "did you mean 'change'?"),
        ({"transform": "lg"}, ValueError, "did you mean 'log'?"),
        ({"windw": 3}, ValueError, "did you mean 'window'?"),
    ],
)
def test_a_refused_setting_is_named(options, kind, fix):
    with pytest.raises(kind) as caught:
        sf.Pipeline([], **options)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, kind)
    assert (str(error), error.fix, error.setting) == (str(caught.value), fix, *options)


@pytest.mark.parametrize(
    ("content", "options", "cause", "fix", "setting"),
    [
        ("date,v\n01/02/2024,1\n", {}, "line 2: cannot tell", "pass --date-order", "date_order"),
        ("a,b\n1,2\n", {"value": "x; y"}, "no column 'x; y'", "the columns are", "value"),
        ('{"a": 1}\n', {"key": "k"}, "no field 'k'", "the fields are", "key"),
    ],
)
def test_a_file_names_itself_in_the_cause(tmp_path, content, options, cause, fix, setting):
    (path := tmp_path / "input").write_text(content)

    async def read():
        return [batch async for batch in open_source(path, **options)]

    with pytest.raises(sf.StreamError) as caught:
        asyncio.run(read())
    error = caught.value
    assert error.cause.startswith(f"{path}: {cause}")
    assert error.fix.startswith(fix)
    assert (error.setting, str(error)) == (setting, f"{error.cause}; {error.fix}")
