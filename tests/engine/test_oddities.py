"""Odd records, odd sources and bursts: none may end a stream, double a record or fill memory."""

import asyncio
import enum

import msgspec
import numpy as np
import pandas as pd
import pytest

import streamfilt as sf
from tests.engine.driving import events_of, only

SHAPING = pytest.mark.parametrize("options", [{}, {"transform": "diff"}], ids=["plain", "shaped"])


def delivered(source, **options):
    events = []
    asyncio.run(sf.Pipeline(source, sinks=[events.append], **options).run())
    return events


@SHAPING
@pytest.mark.parametrize("time", ["2024-01-01\ud80010:00", 17], ids=["surrogate", "number"])
def test_a_time_that_cannot_be_stored_is_rejected_under_its_key(time, options):
    records = [sf.Record(1.0, "a"), sf.Record(2.0, "a", time), sf.Record(3.0, "a")]
    events = events_of(records, size=1, restart=True, **options)
    assert only("rejected", events, "key", "time", "where") == [("a", None, "record 2")]
    assert events == events_of(records, **options)


@SHAPING
def test_a_number_too_long_to_print_is_rejected(options):
    events = events_of(map(sf.Record, [1.0, 10**5000, [1, 10**5000], 2.0]), **options)
    assert only("rejected", events, "where") == ["record 2", "record 3"]


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_key_is_its_text_even_if_it_equals_another(size):
    side = enum.Enum("Side", {"BID": "bid"}, type=str)
    records = [sf.Record(1.0, key) for key in ("bid", side.BID, "bid")]
    assert only("step", events_of(records, size=size), "key") == ["bid", "Side.BID", "bid"]


def test_long_doubles_are_numbers():
    records = [sf.Record(np.longdouble(2), "a"), sf.Record(np.ones(2, np.longdouble), "b")]
    assert only("step", events_of(records), "value") == [2.0, [1.0, 1.0]]


def test_a_rejection_s_text_can_always_be_written():
    events = events_of([sf.Rejected("line 1", "bad byte \udcff", "a\udcff")])
    assert msgspec.json.decode(msgspec.json.encode(events))[0]["text"] == "a\\udcff"


def test_a_long_pause_in_small_units_does_not_stop_the_clock():
    times = ["2024-01-01T00:00:00", "2024-03-01T00:00:00", "2024-03-01T00:00:01"]
    records = [sf.Record(100.0 + n, time=time) for n, time in enumerate(times)]
    events = events_of(records, [sf.BesselVolatility(time_unit=1e-9)])
    assert only("step", events, "time") == times


def test_a_source_with_a_length_may_reuse_its_buffer():
    class Loader:
        def __len__(self):
            return 3

        def __iter__(self):
            buffer = np.zeros(2)
            for n in range(3):
                buffer[:] = n
                yield buffer

    assert only("step", delivered(Loader()), "value") == [[0, 0], [1, 1], [2, 2]]


class Counter:
    """Yields 0 to 4, and fails once before 3. It keeps its position in one dict."""

    def __init__(self, fails, aside=None):
        self.at, self.fails, self.aside = {"next": [0]}, fails, aside

    def resume(self, position):
        self.at = position

    async def __aiter__(self):
        while (n := self.at["next"][0]) < 5:
            if self.aside is None:
                self.at["next"][0] += 1
            else:
                self.at = {"next": [n + 1]}
                yield self.aside
            if n == 3 and self.fails:
                raise OSError("lost")
            batch = sf.Batch([sf.Record(float(n))])
            batch.position = self.at
            yield batch


@pytest.mark.parametrize("aside", [None, sf.Batch(), sf.Gap("x")], ids=["reused", "empty", "gap"])
def test_a_position_is_the_last_one_given_as_it_was_then(tmp_path, aside):
    with pytest.raises(OSError, match="lost"):
        delivered(Counter(True, aside), state=tmp_path)
    events = delivered(Counter(False, aside), state=tmp_path)
    assert only("step", events, "index", "value") == [(3, 3.0), (4, 4.0)]


def test_a_position_that_is_not_plain_data_is_explained(tmp_path):
    batch = sf.Batch([sf.Record(1.0)])
    batch.position = np.int64(1)
    with pytest.raises(sf.StreamError, match=r"position must be plain data.*int64"):
        delivered([batch], state=tmp_path)


def one_batch():
    return [sf.Batch(sf.Record(n % 7.0) for n in range(40_000))], {"emit": ["step"]}


def mass_expiry():
    records = [sf.Record(n % 7.0, str(n % 400), "2024-01-01") for n in range(40_000)]
    options = {"emit": ["smoothed"], "expire": "1h"}
    return [*records, sf.Record(1.0, "late", "2024-01-02")], options


@pytest.mark.parametrize("burst", [one_batch, mass_expiry])
def test_a_burst_reaches_the_sinks_a_part_at_a_time(burst):
    class Sizes(list):
        async def send(self, events):
            self.append(len(events))

        async def aclose(self):
            pass

    sizes, (source, options) = Sizes(), burst()
    asyncio.run(sf.Pipeline(source, sinks=[sizes], refit_every=0, **options).run())
    assert sum(sizes) >= 40_000
    assert max(sizes) < 20_000


def test_a_data_frame_is_not_read_as_its_column_names():
    with pytest.raises(TypeError, match="to_numpy"):
        sf.Pipeline(pd.DataFrame(np.ones((9, 2))))


def test_a_line_may_be_a_numpy_integer():
    records = [sf.Record(1.0, "a", "2024-01-01", np.int64(3))]
    assert only("step", events_of(records, bar="1s", restart=True), "value") == [1.0]
