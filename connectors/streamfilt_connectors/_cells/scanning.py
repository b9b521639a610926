"""Kernels that find and read the scalars in lines of JSON that all have one layout.

They vouch only for what is plainly valid, and leave anything else to msgspec. Strings are taken to
be UTF-8 already.
"""

import numpy as np
from numpy.typing import NDArray

from streamfilt.kernels.compile import entry, inner

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

_QUOTE, _BACKSLASH, _MINUS, _PLUS, _POINT, _ZERO, _E, _COMMA, _SPACE = b'"\\-+.0e, '
_LOWER_CASE = 32
_WORDS = np.frombuffer(b"null,true,false,", np.uint8)
_ESCAPES = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_TENS = 10.0 ** np.arange(23)
"""The powers that a float holds exactly."""

_LONGEST_NUMBER = 40
_FAILED = -1


@inner
def _at(text: Bytes, place: int) -> int:
    """An unsigned index spares numba's check for a negative one."""
    return np.int64(text[np.uint64(place)])  # type: ignore[return-value]


@inner
def _past_digits(text: Bytes, place: int) -> int:
    while _ZERO <= _at(text, place) <= _ZERO + 9:
        place += 1
    return place


@inner
def _past_number(text: Bytes, start: int) -> int:
    """An exponent may have two digits, so that no number is out of range."""
    first = start + (_at(text, start) == _MINUS)
    place = _past_digits(text, first)
    if place == first or (_at(text, first) == _ZERO and place > first + 1):
        return _FAILED
    if _at(text, place) == _POINT:
        first, place = place + 1, _past_digits(text, place + 1)
        if place == first:
            return _FAILED
    if _at(text, place) | _LOWER_CASE == _E:
        first = place + 1 + (_at(text, place + 1) == _MINUS or _at(text, place + 1) == _PLUS)
        place = _past_digits(text, first)
        if place == first or place > first + 2:
            return _FAILED
    return place if place - start <= _LONGEST_NUMBER else _FAILED


@inner
def _past_string(text: Bytes, place: int) -> int:
    place += 1
    while _at(text, place) != _QUOTE:
        if _at(text, place) == _BACKSLASH and _ESCAPES[_at(text, place + 1)]:
            place += 1
        elif _at(text, place) == _BACKSLASH or _at(text, place) < _SPACE:
            return _FAILED
        place += 1
    return place + 1


@inner
def _past_word(text: Bytes, place: int) -> int:
    for first in (0, 5, 10):
        size = 0
        while _WORDS[first + size] != _COMMA and _at(text, place + size) == _WORDS[first + size]:
            size += 1
        if _WORDS[first + size] == _COMMA:
            return place + size
    return _FAILED


@entry("the scanner of JSON lines")
def find_scalars(
    text: Bytes, layout: Bytes, cuts: Integers, columns: Integers, spans: Integers
) -> bool:
    """Whether each line is the layout with a scalar at each of the cuts, but the last.

    The text and the layout both end in their only kind of line feed, at which every loop stops.
    `spans` is (columns, 2, lines), and takes the start and end of each scalar with a column.
    """
    place = 0
    for line in range(spans.shape[2]):
        literal = 0
        for cut in range(len(cuts)):
            while literal < cuts[cut]:
                if _at(text, place) != _at(layout, literal):
                    return False
                place, literal = place + 1, literal + 1
            if cut < len(columns):
                start, first = place, _at(text, place)
                if first == _QUOTE:
                    place = _past_string(text, place)
                else:
                    place = (
                        _past_number(text, place) if first <= _ZERO + 9 else _past_word(text, place)
                    )
                if place == _FAILED:
                    return False
                if columns[cut] >= 0:
                    spans[columns[cut], 0, line], spans[columns[cut], 1, line] = start, place
    return place == len(text)


@entry("the reader of JSON numbers")
def read_digits(
    text: Bytes, spans: Integers, digits: Integers, scales: NDArray[np.float64]
) -> None:
    """Each scalar as its digits over a power of ten. The scale is NaN unless it is a number with no
    exponent whose digits fit, and that is not minus zero."""
    for row in range(spans.shape[1]):
        start, end = spans[0, row], spans[1, row]
        negative = _at(text, start) == _MINUS
        number, point, plain = 0, end - 1, end - start - negative <= 19
        for place in range(start + negative, end):
            digit = _at(text, place) - _ZERO
            if 0 <= digit <= 9:
                number = 10 * number + digit
            else:
                point, plain = place, plain and digit == _POINT - _ZERO
        # Nineteen digits overflow into the sign, if at all.
        plain &= number > 0 or (number == 0 and not negative)
        digits[row] = -number if negative else number
        scales[row] = _TENS[end - 1 - point] if plain else np.nan


@entry("the coding of JSON keys")
def code_alike(
    text: Bytes, spans: Integers, table: Integers, codes: Integers, firsts: Integers
) -> int:
    """Number the distinct scalars, note each one's first row, and return how many there are.

    `table` is a hash table of -1, whose size is a power of two above the number of rows. The result
    is -1 if the scalars collide so often that a dict would do better.
    """
    count, mask, probes = 0, len(table) - 1, 0
    for row in range(spans.shape[1]):
        start, size, hashed = spans[0, row], spans[1, row] - spans[0, row], 0
        for place in range(start, start + size):
            hashed = (hashed ^ _at(text, place)) * 0x5851F42D4C957F2D
        place = (hashed >> 32) & mask
        while table[place] >= 0:
            other = firsts[table[place]]
            same = spans[1, other] - spans[0, other] == size
            for offset in range(size if same else 0):
                same &= _at(text, start + offset) == _at(text, spans[0, other] + offset)
            if same:
                break
            place, probes = (place + 1) & mask, probes + 1
        if probes > 8 * len(table):
            return -1
        if table[place] < 0:
            table[place], firsts[count], count = count, row, count + 1
        codes[row] = table[place]
    return count


@entry("the copying of JSON scalars")
def copy_scalars(text: Bytes, spans: Integers, out: Bytes) -> None:
    """Copy each scalar into a row of its own."""
    for row in range(spans.shape[1]):
        for place in range(spans[0, row], spans[1, row]):
            out[row, place - spans[0, row]] = _at(text, place)
