"""The packed memory of earlier steps, beside plain lists of them."""

import msgspec
import numpy as np
import pytest
from streamfilt.engine.recall import Recall, form_of

from streamfilt.engine import stamps

PLAIN = [None, "2024", "2024-01-01T00:00:00.123456789+05:30", "None", " x ", "9" * stamps.WIDTH]
UNFIT = ["", "9" * (stamps.WIDTH + 1), "9" * 500, "midi à Paris", "a\nb", "a\0", "\0"]


@pytest.mark.parametrize("odd", [None, *UNFIT], ids=repr)
@pytest.mark.parametrize("times", [PLAIN, PLAIN[1:], [None], []], ids=len)
def test_a_time_comes_back_from_its_stamp_or_is_reported(times, odd):
    packed, unfit = stamps.write_all([*times, odd])
    assert unfit == ([] if odd is None else [len(times)])
    column = stamps.Stamps(packed)
    assert list(column) == [column[n] for n in range(len(column))] == [*times, None]
    assert list(column[1:]) == [*times, None][1:]


@pytest.mark.parametrize("seed", range(20))
def test_recall_answers_as_if_it_forgot_nothing(seed):
    rng, first = np.random.default_rng(seed), 3
    recall, times, mementos, starts = Recall(first), [None] * first, [None] * first, set()
    owed = 0

    def memento():
        numbers = rng.normal(size=(2, 3) if len(times) > 20 * (seed % 4) else 2).tolist()
        return tuple(tuple(n) if isinstance(n, list) else n for n in numbers)

    def plain(value):
        return msgspec.json.decode(msgspec.json.encode(value))

    for index in range(first, 200):
        time = (PLAIN + UNFIT)[rng.integers(len(PLAIN + UNFIT))]
        kept, settled = memento(), rng.random() < 0.6
        if stamps.fits(time) and rng.random() < 0.5:
            recall.reform(form := form_of(np.shape(kept)))
            recall.log += form.write_all(
                stamps.write_all([time])[0], np.array(kept)[:, None], settled
            )
        else:
            recall.add(time, kept if settled else None)
        times.append(time)
        mementos.append(kept if settled else None)
        starts, owed = {start for start in starts if rng.random() < 0.95} | {index}, owed + 1
        if rng.random() < 0.15:
            owed = int(rng.integers(owed + 1))
            recall.forget(starts, index + 1 - owed)
            assert len(recall) == len(starts)
            if rng.random() < 0.3:
                saved, recall = plain(recall.save()), Recall(index + 1)
                recall.load(saved)
        assert recall.end == index + 1
        assert recall.times(owed) == times[len(times) - owed :]
        for start in starts:
            before = next(filter(None, reversed(mementos[:start])), None)
            assert plain(recall.place(start)) == plain((times[start], before))
