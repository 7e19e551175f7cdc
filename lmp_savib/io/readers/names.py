"""Puts files whose names differ only in numbers into the order of those numbers."""

import os
import re
from collections.abc import Iterable
from typing import TypeVar

_Path = TypeVar("_Path", bound=str | os.PathLike[str])

# The groups are the whole part, the digits after a point (or a p, as in 0p5), and the exponent.
_NUMBER = re.compile(r"([0-9]+)(?:[.p]([0-9]+))?(?:[eE]([-+][0-9]{1,2}))?")
_UNIT = re.compile(r"[_-]?(dpa|[fpnu]s|[kM]?eV|K)(?![a-z])")  # a number before a unit is a decimal


def sort_numbered(paths: Iterable[_Path]) -> list[_Path]:
    """Sort paths by their numbers: dump.200 comes before dump.1000, and w_0.15dpa before w_0.2dpa.

    Each series of names that differ only in numbers is kept together. The series stay in the order given.
    """
    series: dict[str, list[tuple[_Path, list[re.Match[str]]]]] = {}
    for path in paths:
        series.setdefault(series_of(path), []).append((path, list(_NUMBER.finditer(_without_compression_suffix(path)))))
    ordered = []
    for members in series.values():
        numbers_by_place = zip(*(numbers for _, numbers in members), strict=True)
        keys_by_place = [_sort_keys(numbers) for numbers in numbers_by_place]
        order = sorted(range(len(members)), key=lambda member: [keys[member] for keys in keys_by_place])
        ordered += [members[member][0] for member in order]
    return ordered


def series_of(path: str | os.PathLike[str]) -> str:
    """Return a key that is the same for all paths that differ only in numbers, or in a suffix of compression."""
    return _NUMBER.sub("0", _without_compression_suffix(path))


def _without_compression_suffix(path: str | os.PathLike[str]) -> str:
    """Return a path without an ending such as .gz."""
    return re.sub(r"\.(gz|bz2|xz|zst)$", "", str(path))  # the newest file may not be compressed yet


def _sort_keys(numbers: tuple[re.Match[str], ...]) -> list[tuple[float, int]]:
    """Return a key to sort by for each of the numbers that stand at one place in the names of a series.

    3.200 may be a decimal, or cascade 3 and step 200. Only steps end in needless zeros, so if any number does, all are
    read as pairs. A unit after them, or a leading zero after the point as in 3.05, shows that they are decimals.
    """
    tails = [number[2] or "" for number in numbers]
    plainly_decimal = any(re.match("0.", tail) for tail in tails) or _UNIT.match(numbers[0].string, numbers[0].end())
    if not plainly_decimal and any(re.fullmatch(".+0", tail) for tail in tails):
        return [(int(number[1]), int(number[2] or -1)) for number in numbers]
    return [(float(f"{n[1]}.{n[2] or 0}e{n[3] or 0}") if n[2] or n[3] else int(n[1]), 0) for n in numbers]
