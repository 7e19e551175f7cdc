"""A dose, or a count of cascades, for each frame of files that have none."""

import argparse
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from lmp_savib.errors import OptionError
from lmp_savib.options import Options


def add_dose_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a value for each frame").add_argument
    add("--doses", type=rising_numbers, metavar="DPA,...", help="each frame's dose")
    add("--counts", type=rising_numbers, metavar="N,...", help="the cascades so far at each frame")


def rising_numbers(text: str) -> list[float]:
    try:
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if not (numbers and all(a <= b < float("inf") for a, b in pairwise([0, *numbers]))):
        raise argparse.ArgumentTypeError(f"{text!r} is no list of numbers from 0 that never fall, such as 0.16,0.36")
    return numbers


@dataclass(frozen=True)
class FrameDoses:
    """Each list by the option that it stands for."""

    lists: dict[str, list[float]]

    @classmethod
    def of(cls, arguments: argparse.Namespace, given: dict[str, Any]) -> "FrameDoses":
        lists = {name: values for name in _FLAGS if (values := getattr(arguments, _FLAGS[name]))}
        for name in lists.keys() & given.keys():
            raise OptionError(
                f"--{name} is one value for all frames, and --{_FLAGS[name]} one for each. Give one of them."
            )
        return cls(lists)

    def options(self, options: Options, place: int) -> Options:
        self.check(place + 1, so_far=True)
        values: dict[str, Any] = {name: values[place] for name, values in self.lists.items()}
        return replace(options, **values) if values else options

    def before_any(self, options: Options) -> Options:
        """For a starting state that the lists have no value for."""
        zeros: dict[str, Any] = {name: 0 for name in _FLAGS if name in self.lists or getattr(options, name) is not None}
        return replace(options, **zeros)

    def check(self, frames: int, *, so_far: bool = False) -> None:
        for name, values in self.lists.items():
            if len(values) < frames or (len(values) > frames and not so_far):
                found = "more frames" if so_far else f"{frames} frames"
                raise OptionError(
                    f"--{_FLAGS[name]} has {len(values)} values, but there are {found}. Give one for each."
                )


_FLAGS = {"dose": "doses", "cascades": "counts"}
