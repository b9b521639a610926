"""The threads that help an engine."""

import threading
from contextlib import closing

import pytest
from streamfilt.engine.crew import Crew, Errand


@pytest.fixture
def crew():
    with closing(Crew(2)) as crew:
        yield crew


def occupy(crew):
    """An errand that holds the crew's one runner, and the event that lets it end."""
    begun, release = threading.Event(), threading.Event()
    crew.send(errand := Errand(lambda: begun.set() or release.wait(30)))
    assert begun.wait(30)
    return errand, release


def test_a_thread_that_waits_for_an_errand_runs_the_next(crew):
    first, release = occupy(crew)
    crew.send(second := Errand(lambda: release.set() or threading.current_thread()))
    assert first.result(crew) is True
    assert second.result(crew) is threading.current_thread()


def test_an_errand_runs_once_or_not_at_all_if_it_is_let_go(crew):
    first, release = occupy(crew)
    ran = []
    crew.send(Errand(lambda: ran.append("let go")))
    crew.send(kept := Errand(lambda: ran.append("kept")))
    kept.result(crew)
    while crew.run_errand():
        pass
    release.set()
    assert first.result(crew) is True
    assert ran == ["kept"]


def test_an_errand_s_failure_reaches_its_owner(crew):
    crew.send(errand := Errand(lambda: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        errand.result(crew)


def test_each_keeps_the_order_and_outlasts_a_failure(crew):
    assert crew.each(str, [1, 2, 3]) == ["1", "2", "3"]
    done = []

    def work(job):
        threading.Event().wait(0.05 * job)
        done.append(1 / job)

    with pytest.raises(ZeroDivisionError):
        crew.each(work, [0, 1])
    assert done == [1.0]
