"""Columns of times, beside the standard library one time at a time."""

import numpy as np
import pytest

from streamfilt import clock
from streamfilt.engine import instants, packed_times
from streamfilt.engine.columns import NONE
from streamfilt.engine.packed_times import WIDTH, PackedTimes

PLAIN = [None, "2024", "2024-01-01T00:00:00.123456789+05:30", "None", " x ", "9" * WIDTH]
UNFIT = ["", "9" * (WIDTH + 1), "9" * 500, "midi à Paris", "a\nb", "a\0", "\0"]


@pytest.mark.parametrize("odd", [None, *UNFIT], ids=repr)
@pytest.mark.parametrize("times", [PLAIN, PLAIN * 9, PLAIN[1:], [None], []], ids=len)
def test_any_text_comes_back_as_it_was(times, odd):
    times = [*times, odd]
    column = PackedTimes.of(times)
    assert (column.unpackable is None) == (odd is None)
    assert list(column) == [column[n] for n in range(len(column))] == times
    assert list(column[1:]) == times[1:]
    assert (None in column) == (None in times)


@pytest.mark.parametrize("count", [5, 500])
def test_counts_are_spelt_as_one_at_a_time(count):
    rng = np.random.default_rng(count)
    units = 1000 ** rng.integers(4, size=count)
    nanos = rng.integers(-(10**18), 4 * 10**18, count) // units * units
    micros = rng.integers(clock.EARLIEST, clock.LATEST, count) // units * units
    for tag, counts, spell in [
        (packed_times.NANOSECONDS_UTC, nanos, clock.spell_epoch),
        (packed_times.MICROSECONDS_UTC, micros, lambda n: clock.spell(n, zoned=True)),
        (packed_times.MICROSECONDS, micros, lambda n: clock.spell(n, zoned=False)),
    ]:
        column, want = PackedTimes.of_counts(counts, tag), list(map(spell, counts.tolist()))
        assert column.tolist() == want
        assert instants.read(column).counts.tolist() == list(map(clock.instant, want))


def twin(time):
    try:
        return (NONE, False) if time is None else (clock.instant(time), clock.has_zone(time))
    except ValueError:
        return instants.UNREADABLE, False


def test_instants_are_those_of_the_standard_library_even_for_mangled_text():
    rng, times = np.random.default_rng(0), [*PLAIN, *UNFIT, "20250102T030000-0800", "2023-02-29"]
    for micros in rng.integers(clock.EARLIEST, clock.LATEST, 20_000).tolist():
        text = clock.spell(micros, zoned=False)[: rng.choice([10, 16, 19, 20, 22, 26])]
        text += rng.choice(["", "Z", "+05:30", "-23:59", "+0100", "123456Z"])
        at = rng.integers(2 * len(text))
        odd = str(rng.choice(list("0123459-:T Z.,+x"))) if at < len(text) else ""
        times.append(text[:at] + odd + text[at + 1 :])
    counts, zoned = instants.read(PackedTimes.of(times))
    assert list(zip(counts.tolist(), zoned.tolist(), strict=True)) == list(map(twin, times))
    assert 0.3 < np.mean(counts > instants.UNREADABLE) < 0.9
