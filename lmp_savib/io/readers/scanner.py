"""The compiled loops over the lines of atoms."""

import numpy as np

from lmp_savib.core.compiling.kernels import inner, kernel

# What a column holds, besides the axes 0, 1 and 2
TYPE, UNUSED = 3, 4
# Why a scan stopped
DONE, NEW_WORD, BAD_COUNT, BAD_NUMBER = range(4)

WORD_SLOTS = 1 << 16
MAX_COORDINATE = 1e12  # in the file's unit; only a run that blew up writes more

_TAB, _LINE_FEED, _RETURN, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _D, _E = b"\t\n\r #+-.09de"
_LOWER_CASE = 32
_POWERS_OF_TEN = np.array([float(10**power) for power in range(309)])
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

    ``roles`` says what each column holds. The words of the type column are looked up in a hash table; a new one is
    given a slot, whose type the caller sets. Numbers of up to 15 digits are exact, longer ones right to two last bits.
    With ``open_ended``, anything may follow the last column.
    Returns why it stopped, the offset of the first line not taken, the next row, the lines taken, and the new word's
    slot or the bad column.
    """
    at = np.uint64(start)
    lines = 0
    while row < len(positions) and np.int64(at) < len(text):
        line_start = np.int64(at)
        column = 0
        while True:
            while text[at] == _SPACE or text[at] == _TAB or text[at] == _RETURN:
                at += _ONE
            if text[at] == _HASH:
                while text[at] != _LINE_FEED:
                    at += _ONE
            if text[at] == _LINE_FEED:
                break
            if column == len(roles) or text[at] < _SPACE:
                if column < len(roles) or not open_ended:
                    return BAD_COUNT, line_start, row, lines, column
                while text[at] != _LINE_FEED:
                    at += _ONE
                break
            role = roles[column]
            if role == UNUSED:
                while text[at] > _SPACE:
                    at += _ONE
            elif role == TYPE:
                word = np.uint64(14695981039346656037)  # FNV-1a
                while text[at] > _SPACE:
                    word = (word ^ np.uint64(text[at])) * np.uint64(1099511628211)
                    at += _ONE
                slot = np.int64(word % np.uint64(WORD_SLOTS))
                while word_types[slot] != 0 and word_hashes[slot] != word:
                    slot = (slot + 1) % WORD_SLOTS
                if word_types[slot] == 0:
                    word_hashes[slot] = word
                    return NEW_WORD, line_start, row, lines, slot
                types[row] = word_types[slot]
            else:
                value, at = _number(text, at)
                if not abs(value) <= MAX_COORDINATE or (text[at] > _SPACE and text[at] != _HASH):
                    return BAD_NUMBER, line_start, row, lines, column
                positions[row, role] = value
            column += 1
        if column == len(roles):
            row += 1
        elif column > 0:
            return BAD_COUNT, line_start, row, lines, column
        at += _ONE
        lines += 1
    return DONE, np.int64(at), row, lines, 0


@kernel
def unscale(positions: np.ndarray, cell: np.ndarray, origin: np.ndarray) -> None:
    """Turn box fractions into positions, in place: a matrix product would double the frame's memory."""
    for row in range(len(positions)):
        a, b, c = positions[row, 0], positions[row, 1], positions[row, 2]
        for axis in range(3):
            positions[row, axis] = origin[axis] + a * cell[0, axis] + b * cell[1, axis] + c * cell[2, axis]


@inner(forceinline=True)
def _number(text: np.ndarray, at: np.uint64) -> tuple[float, np.uint64]:
    """The decimal number at ``text[at]``, or NaN, and the offset after it."""
    negative = text[at] == _MINUS
    if negative or text[at] == _PLUS:
        at += _ONE
    mantissa = 0
    power = 0
    digits = 0
    while _ZERO <= text[at] <= _NINE:
        if mantissa < 10**17:
            mantissa = 10 * mantissa + (text[at] - _ZERO)
        else:
            power += 1
        digits += 1
        at += _ONE
    if text[at] == _POINT:
        at += _ONE
        while _ZERO <= text[at] <= _NINE:
            if mantissa < 10**17:
                mantissa = 10 * mantissa + (text[at] - _ZERO)
                power -= 1
            digits += 1
            at += _ONE
    if digits > 0 and _D <= text[at] | _LOWER_CASE <= _E:  # Fortran writes D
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
