"""Defines the flags that give a dose, or a count of cascades, for each frame of files that hold none."""

import argparse
import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from lmp_savib.errors import OptionError, SavibWarning
from lmp_savib.options import Options
from lmp_savib.tracking.dose import check_dose_options, dose_doubts

_FLAGS = {"dose": "doses", "cascades": "counts"}  # for each option, the flag that gives it frame by frame


def add_dose_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--doses`` and ``--counts`` to a parser."""
    add = parser.add_argument_group("a value for each frame").add_argument
    add("--doses", type=rising_numbers, metavar="DPA,...", help="each frame's dose")
    add("--counts", type=rising_numbers, metavar="N,...", help="the cascades so far at each frame")


def rising_numbers(text: str) -> list[float]:
    """Parse a list of finite numbers that start at 0 or above and never fall. It serves as a type for argparse."""
    try:
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if not (numbers and all(a <= b < float("inf") for a, b in pairwise([0, *numbers]))):
        raise argparse.ArgumentTypeError(f"{text!r} is no list of numbers from 0 that never fall, such as 0.16,0.36")
    return numbers


@dataclass(frozen=True)
class FrameDoses:
    """Frame doses are the lists of ``--doses`` and ``--counts``, with one value for each frame."""

    lists: dict[str, list[float]]  # under the option that each stands for: dose, in dpa, or cascades

    @classmethod
    def of(cls, arguments: argparse.Namespace, given: dict[str, Any]) -> "FrameDoses":
        """Return the lists on a command line. Raise an error if one's option is also among the ``given`` options."""
        lists = {name: values for name in _FLAGS if (values := getattr(arguments, _FLAGS[name]))}
        for name in lists.keys() & given.keys():
            raise OptionError(
                f"--{name} is one value for all frames, and --{_FLAGS[name]} one for each. Give one of them."
            )
        return cls(lists)

    def options_at(self, options: Options, place: int) -> Options:
        """Return the options with the listed values of the frame at ``place``, counted from 0."""
        self.check_count(place + 1, so_far=True)
        values: dict[str, Any] = {name: values[place] for name, values in self.lists.items()}
        return replace(options, **values) if values else options

    def options_at_start(self, options: Options) -> Options:
        """Return the options with no dose and no cascades, for a starting state that the lists have no value for."""
        zeros: dict[str, Any] = {name: 0 for name in _FLAGS if name in self.lists or getattr(options, name) is not None}
        return replace(options, **zeros)

    def check_count(self, frames: int, *, so_far: bool = False) -> None:
        """Raise an error unless each list has one value for each frame. With ``so_far``, more frames may follow."""
        for name, values in self.lists.items():
            if len(values) < frames or (len(values) > frames and not so_far):
                found = "more frames" if so_far else f"{frames} frames"
                raise OptionError(
                    f"--{_FLAGS[name]} has {len(values)} values, but there are {found}. Give one for each."
                )


def warn_about_dose(options: Options) -> None:
    """Raise an error if the dose options do not fit together, and warn of any that are doubtful."""
    check_dose_options(options)
    for doubt in dose_doubts(options, live=False):
        warnings.warn(doubt, SavibWarning, stacklevel=1)
