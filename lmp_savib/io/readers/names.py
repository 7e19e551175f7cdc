"""The order of files whose names differ only in numbers."""

import os
import re
from collections.abc import Iterable
from typing import TypeVar

AnyPath = TypeVar("AnyPath", bound=str | os.PathLike[str])

_NUMBER = re.compile(r"([0-9]+)(?:[.p]([0-9]+))?(?:[eE]([-+][0-9]{1,2}))?")
_UNIT = re.compile(r"[_-]?(dpa|[fpnu]s|[kM]?eV|K)(?![a-z])")


def sort_numbered(paths: Iterable[AnyPath]) -> list[AnyPath]:
    """dump.200 before dump.1000, and w_0.15dpa before w_0.2dpa. Names that differ otherwise stay in the order given."""
    series: dict[str, list[tuple[AnyPath, list[re.Match[str]]]]] = {}
    for path in paths:
        series.setdefault(series_of(path), []).append((path, list(_NUMBER.finditer(_uncompressed(path)))))
    ordered = []
    for members in series.values():
        keys = [_values(column) for column in zip(*(numbers for _, numbers in members), strict=True)]
        ordered += [members[i][0] for i in sorted(range(len(members)), key=lambda i: [key[i] for key in keys])]
    return ordered


def series_of(path: str | os.PathLike[str]) -> str:
    """The same for names that differ only in numbers."""
    return _NUMBER.sub("0", _uncompressed(path))


def _uncompressed(path: str | os.PathLike[str]) -> str:
    return re.sub(r"\.(gz|bz2|xz|zst)$", "", str(path))  # the newest file may not be compressed yet


def _values(numbers: tuple[re.Match[str], ...]) -> list[tuple[float, int]]:
    """One place in the names. 3.200 may be a decimal, or cascade 3 and step 200: only steps end in needless zeros."""
    tails = [number[2] or "" for number in numbers]
    plainly_decimal = any(re.match("0.", tail) for tail in tails) or _UNIT.match(numbers[0].string, numbers[0].end())
    if not plainly_decimal and any(re.fullmatch(".+0", tail) for tail in tails):
        return [(int(number[1]), int(number[2] or -1)) for number in numbers]
    return [(float(f"{n[1]}.{n[2] or 0}e{n[3] or 0}") if n[2] or n[3] else int(n[1]), 0) for n in numbers]
