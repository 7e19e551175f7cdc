"""Prints each warning only once, since one that recurs at every frame would bury the job's output."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lmp_savib.errors import SavibWarning

from . import process

REMEMBERED_WARNINGS = 100  # beyond these the oldest is forgotten, so that a long job's memory does not grow


class Warnings:
    """This remembers the printed warnings. Any rank may give one, but only a rank that ``speaks`` prints it."""

    def __init__(self, speaks: bool) -> None:
        self._speaks = speaks
        self._given: dict[str, None] = {}  # an ordered set, with the oldest first

    def give(self, message: str, about: str | None = None, kind: str = "warning") -> None:
        """Print a message unless it has been printed. Messages with the same ``about`` count as the same."""
        key = about or message
        if self._speaks and key not in self._given:
            process.complain(kind, message)
            self._given[key] = None
            if len(self._given) > REMEMBERED_WARNINGS:
                del self._given[next(iter(self._given))]

    def note(self, message: str, about: str | None = None) -> None:
        """Print a message once, as ``give`` does, but call it a note rather than a warning."""
        self.give(message, about, "note")

    def forget(self, about: str) -> bool:
        """Let the warning ``about`` something be printed again. Return whether it had been printed."""
        return self._given.pop(about, False) is None

    @contextmanager
    def relayed(self) -> Iterator[None]:
        """Print the Python warnings of a block as plain lines, once each, if the caller is a LAMMPS input.

        A Python program gets them as its own filters ask.
        """
        if not process.reads_input():
            yield
            return
        with warnings.catch_warnings():
            warnings.simplefilter("always", SavibWarning)
            warnings.showwarning = lambda message, *_, **__: self.give(str(message))
            yield


_by_path: dict[str | None, Warnings] = {}


def warnings_for(path: str | None, *, is_root: bool) -> Warnings:
    """Return the warnings of a new Monitor with this ``path``.

    An input may make its Monitor anew in each round of a loop, so there all Monitors of one path share them.
    """
    if process.reads_input():
        return _by_path.setdefault(path, Warnings(is_root))
    return Warnings(is_root)
