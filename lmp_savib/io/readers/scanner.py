"""Holds the compiled loops that turn lines of text into positions and types."""

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel

# What a column holds, besides the axes 0, 1 and 2
TYPE, UNUSED = 3, 4
# Why a scan stopped
DONE, NEW_WORD, BAD_COUNT, BAD_NUMBER = range(4)

WORD_SLOTS = 1 << 16  # of the hash table; twice the most types, so that it never fills
MAX_COORDINATE = 1e12  # in the file's unit; only a run that blew up writes more

_TAB, _LINE_FEED, _RETURN, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _D, _E = b"\t\n\r #+-.09de"
_LOWER_CASE = 32  # the bit that makes an ASCII letter lower case
_POWERS_OF_TEN = np.array([float(10**power) for power in range(309)])
_FNV_OFFSET, _FNV_PRIME = np.uint64(14695981039346656037), np.uint64(1099511628211)  # of the hash FNV-1a
_FULL_MANTISSA = 10**17  # beyond this, further digits are dropped, so that 64 bits hold it
_ONE = np.uint64(1)  # an unsigned index spares numba's test for a negative one


@kernel
def scan(
    text: np.ndarray,
    start: int,
    roles: np.ndarray,
    word_hashes: np.ndarray,
    word_types: np.ndarray,
    positions: np.ndarray,
    types: np.ndarray,
    row: int,
    open_ended: bool = False,
) -> tuple[int, np.int64, int, int, int | np.int64]:
    """Fill ``positions`` and ``types`` from ``row`` on with the lines in ``text[start:]``, which ends in a line feed.

    ``roles`` says what each column holds. The words of the type column are looked up in the hash table ``word_hashes``
    and ``word_types``. A new word is given a slot, whose type the caller must set. With ``open_ended``, anything may
    follow the last column.

    Return five values: why the scan stopped, the offset of the first line not taken, the next row, the number of lines
    taken, and the new word's slot or the bad column.
    """
    at = np.uint64(start)
    lines = 0
    while row < len(positions) and np.int64(at) < len(text):
        line_start = np.int64(at)
        column = 0
        while True:
            # Go to the next word, past blanks and any comment.
            while text[at] == _SPACE or text[at] == _TAB or text[at] == _RETURN:
                at += _ONE
            if text[at] == _HASH:
                while text[at] != _LINE_FEED:
                    at += _ONE
            if text[at] == _LINE_FEED:
                break
            # A control character is an error, and so is a word too many unless the line is open-ended.
            if column == len(roles) or text[at] < _SPACE:
                if column < len(roles) or not open_ended:
                    return BAD_COUNT, line_start, row, lines, column
                while text[at] != _LINE_FEED:
                    at += _ONE
                break
            # Take the word.
            role = roles[column]
            if role == UNUSED:
                while text[at] > _SPACE:
                    at += _ONE
            elif role == TYPE:
                word = _FNV_OFFSET
                while text[at] > _SPACE:
                    word = (word ^ np.uint64(text[at])) * _FNV_PRIME
                    at += _ONE
                slot = np.int64(word % np.uint64(WORD_SLOTS))
                while word_types[slot] != 0 and word_hashes[slot] != word:
                    slot = (slot + 1) % WORD_SLOTS
                if word_types[slot] == 0:
                    word_hashes[slot] = word
                    return NEW_WORD, line_start, row, lines, slot
                types[row] = word_types[slot]
            else:
                value, at = _parse_number(text, at)
                if not abs(value) <= MAX_COORDINATE or (text[at] > _SPACE and text[at] != _HASH):
                    return BAD_NUMBER, line_start, row, lines, column
                positions[row, role] = value
            column += 1
        if column == len(roles):
            row += 1
        elif column > 0:  # a blank line is no error
            return BAD_COUNT, line_start, row, lines, column
        at += _ONE
        lines += 1
    return DONE, np.int64(at), row, lines, 0


@kernel
def unscale(positions: np.ndarray, cell: np.ndarray, origin: np.ndarray) -> None:
    """Turn box fractions (N, 3) into positions, in place. A matrix product would double the frame's memory."""
    for row in range(len(positions)):
        a, b, c = positions[row, 0], positions[row, 1], positions[row, 2]
        for axis in range(3):
            positions[row, axis] = origin[axis] + a * cell[0, axis] + b * cell[1, axis] + c * cell[2, axis]


@inner(forceinline=True)
def _parse_number(text: np.ndarray, at: np.uint64) -> tuple[float, np.uint64]:
    """Return the decimal number at ``text[at]``, or NaN if there is none, and the offset after it.

    Numbers of up to 15 digits are exact. Longer ones are right but for the last two bits.
    """
    negative = text[at] == _MINUS
    if negative or text[at] == _PLUS:
        at += _ONE
    mantissa = 0
    power = 0
    digits = 0
    # The whole part
    while _ZERO <= text[at] <= _NINE:
        if mantissa < _FULL_MANTISSA:
            mantissa = 10 * mantissa + (text[at] - _ZERO)
        else:
            power += 1
        digits += 1
        at += _ONE
    # The decimals
    if text[at] == _POINT:
        at += _ONE
        while _ZERO <= text[at] <= _NINE:
            if mantissa < _FULL_MANTISSA:
                mantissa = 10 * mantissa + (text[at] - _ZERO)
                power -= 1
            digits += 1
            at += _ONE
    # The exponent, after an E or Fortran's D
    if digits > 0 and _D <= text[at] | _LOWER_CASE <= _E:
        at += _ONE
        sign = -1 if text[at] == _MINUS else 1
        if text[at] == _MINUS or text[at] == _PLUS:
            at += _ONE
        exponent = 0
        digits = 0
        while _ZERO <= text[at] <= _NINE:
            exponent = min(10 * exponent + (text[at] - _ZERO), 9999)
            digits += 1
            at += _ONE
        power += sign * exponent
    if digits == 0:
        return np.nan, at
    scale = _POWERS_OF_TEN[min(abs(power), 308)]
    value = mantissa / scale if power < 0 else mantissa * scale
    return -value if negative else value, at
