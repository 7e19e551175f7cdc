"""Deals with the frames of a series that cannot be read or hold no crystal.

Each is recorded as a failed frame, and the series goes on. If no frame can be analysed, the first error is raised.
"""

import warnings
from collections.abc import Iterator

from lmp_savib.errors import NoCrystalError, SavibError, SavibWarning
from lmp_savib.frame import Frame, failed_frame

from .read import AnyPath
from .source import BadFrame

# If this many frames fail before any succeeds, the whole series is at fault, and the user need not wait for the rest.
MOST_AT_THE_START = 50


class Failures:
    """The failures of a series are held back until an analysed frame shows that the series is worth a run file."""

    def __init__(self) -> None:
        self._held: list[tuple[SavibError, AnyPath, Frame]] = []
        self._any_analysed = False
        self.frames_so_far = 0  # failed or not
        self._step = 0  # the last step; an unreadable frame takes it, so that the steps do not seem to start again

    def add_unreadable(self, error: BadFrame) -> None:
        """Hold a failed frame in place of one that could not be read."""
        self._hold(error, "", failed_frame(self._step if error.step is None else error.step, None, str(error)))

    def add_no_crystal(self, path: AnyPath, failed: Frame) -> None:
        """Hold a failed frame in which no crystal was found."""
        self._hold(NoCrystalError(f"{path}, step {failed.step}: {failed.note}"), path, failed)

    def release_before(self, analysed: Frame) -> Iterator[tuple[AnyPath, Frame]]:
        """Note that a frame has been analysed, and return the failed frames that come before it, each with its file."""
        self._any_analysed = True
        self._step = analysed.step
        self.frames_so_far += 1
        return self.release()

    def release(self) -> Iterator[tuple[AnyPath, Frame]]:
        """Yield the held frames with their files, and warn of each. If no frame was analysed, raise the first error."""
        held, self._held = self._held, []
        for error, path, frame in held:
            if not self._any_analysed:
                raise error
            warnings.warn(f"{error} That frame is marked as failed.", SavibWarning, stacklevel=1)
            yield path, frame

    def _hold(self, error: SavibError, path: AnyPath, frame: Frame) -> None:
        """Hold a failed frame with its error. Raise the first error if the series starts with too many."""
        self._step = frame.step
        self.frames_so_far += 1
        self._held.append((error.with_traceback(None), path, frame))  # a traceback would keep its atoms
        if not self._any_analysed and len(self._held) == MOST_AT_THE_START:
            raise self._held[0][0]
