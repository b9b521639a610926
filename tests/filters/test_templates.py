import numpy as np
import pytest

from streamfilt.filters import templates


@pytest.fixture(autouse=True)
def nothing_kept(monkeypatch):
    monkeypatch.setattr(templates, "_kept", {})


def test_a_state_is_made_once_and_its_copies_are_apart():
    templates.fresh("key", lambda: np.ones(3))[:] = 7.0
    assert templates.fresh("key", pytest.fail).tolist() == [1.0, 1.0, 1.0]


def test_the_memory_kept_is_bounded():
    for key in range(200):
        templates.fresh(key, lambda: np.zeros(30_000))
    assert len(templates.fresh("large", lambda: np.zeros(10**6))) == 10**6
    assert sum(state.nbytes for state in templates._kept.values()) < 8e6
