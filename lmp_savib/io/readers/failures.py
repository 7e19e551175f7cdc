"""The frames of a series that cannot be read or hold no crystal. Each fails alone, unless no frame is any good."""

import warnings
from collections.abc import Iterator

from lmp_savib.errors import NoCrystalError, SavibError, SavibWarning
from lmp_savib.frame import Frame, failed_frame

from .read import AnyPath
from .source import BadFrame

MOST_AT_THE_START = 50  # then the fault is the series', and the user need not wait for the rest


class Failures:
    """Holds failed frames back until a sound one shows that the series is worth a run file."""

    def __init__(self) -> None:
        self._held: list[tuple[SavibError, AnyPath, Frame]] = []
        self._any_sound = False
        self.frames_so_far = 0  # failed or sound
        self._step = 0  # stands in for one that cannot be read, so that the steps do not seem to start again

    def add_unreadable(self, error: BadFrame) -> None:
        self._add(error, "", failed_frame(self._step if error.step is None else error.step, None, str(error)))

    def add_no_crystal(self, path: AnyPath, failed: Frame) -> None:
        self._add(NoCrystalError(f"{path}, step {failed.step}: {failed.note}"), path, failed)

    def before(self, sound: Frame) -> Iterator[tuple[AnyPath, Frame]]:
        self._any_sound, self._step = True, sound.step
        self.frames_so_far += 1
        return self.remaining()

    def remaining(self) -> Iterator[tuple[AnyPath, Frame]]:
        held, self._held = self._held, []
        for error, path, frame in held:
            if not self._any_sound:
                raise error
            warnings.warn(f"{error} That frame is marked as failed.", SavibWarning, stacklevel=1)
            yield path, frame

    def _add(self, error: SavibError, path: AnyPath, frame: Frame) -> None:
        self._step, self.frames_so_far = frame.step, self.frames_so_far + 1
        self._held.append((error.with_traceback(None), path, frame))  # a traceback would keep its atoms
        if not self._any_sound and len(self._held) == MOST_AT_THE_START:
            raise self._held[0][0]
