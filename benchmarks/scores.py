"""Scores of alarms against known changes."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np


def _matches(truth: Iterable[int], found: Iterable[int], margin: int) -> int:
    unused, count = set(found), 0
    for change in sorted(truth):
        if near := [(abs(change - at), at) for at in unused if abs(change - at) <= margin]:
            unused.remove(min(near)[1])
            count += 1
    return count


def _harmonic(precision: float, recall: float) -> float:
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def located_f1(truth: Sequence[int], found: Sequence[int], margin: int) -> float:
    """F1 of reported places, each within `margin` of a change."""
    return 2 * _matches(truth, found, margin) / (len(truth) + len(found))


def detection(truth: Sequence[int], raised: Sequence[int], window: int) -> tuple[float, list[int]]:
    """F1 and delays. The first alarm raised within `window` of a change is true, all else false."""
    firsts = (min((t - c for t in raised if 0 <= t - c < window), default=-1) for c in truth)
    delays = [delay for delay in firsts if delay >= 0]
    return 2 * len(delays) / (len(truth) + len(raised)), delays


def turing_f1(annotators: Sequence[Sequence[int]], found: Sequence[int]) -> float:
    """Van den Burg and Williams' F1, in which index 0 is a change for everyone."""
    truths, places = [{0, *changes} for changes in annotators], {0, *found}
    precision = _matches(set().union(*truths), places, 5) / len(places)
    recall = np.mean([_matches(truth, places, 5) / len(truth) for truth in truths])
    return _harmonic(precision, float(recall))


def covering(annotators: Sequence[Sequence[int]], found: Sequence[int], length: int) -> float:
    """Each labelled segment's best Jaccard overlap with a found one, weighted by its length."""

    def segments(changes: Sequence[int]) -> list[tuple[int, int]]:
        return list(pairwise(sorted({0, *changes, length})))

    def overlap(a: int, b: int) -> float:
        return max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in segments(found))

    covers = [sum((b - a) * overlap(a, b) for a, b in segments(c)) for c in annotators]
    return float(np.mean(covers)) / length


def nab_probation(length: int) -> int:
    """So many of a series' first points are left for learning, and not scored."""
    return min(length * 15 // 100, 750)


def nab_points(
    windows: Sequence[tuple[int, int]], raised: Sequence[int], length: int
) -> tuple[float, int]:
    """Lavin and Ahmad's standard profile on one series, and the alarms outside its windows.

    A window earns up to 1, less the later its first alarm, or -1 with none. Any other alarm costs
    0.11, or less if it comes just after a window.
    """

    def sigmoid(position: float) -> float:
        return 2 / (1 + math.exp(5 * position)) - 1 if position <= 3 else -1.0

    scored = [t for t in raised if t >= nab_probation(length)]
    points = 0.0
    for first, last in windows:
        inside = [t for t in scored if first <= t <= last]
        earliness = (min(inside, default=0) - last - 1) / (last - first + 1)
        points += sigmoid(earliness) / sigmoid(-1) if inside else -1
    outside = [t for t in scored if not any(first <= t <= last for first, last in windows)]
    for t in outside:
        first, last = max(((a, b) for a, b in windows if b < t), default=(0, 0))
        points += 0.11 * (sigmoid((t - last) / (last - first)) if last else -1)
    return points, len(outside)
