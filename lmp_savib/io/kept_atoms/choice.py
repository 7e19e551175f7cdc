"""Which frames keep their atoms."""

from lmp_savib.frame import Frame
from lmp_savib.frame.flags import cause_of
from lmp_savib.options import Options


class KeptFrames:
    """Decides on the root."""

    def __init__(self, given: Options) -> None:
        self._may_be_asked = given.keep_atoms is not False
        self._causes: set[str] = set()  # of the failed frames that were kept

    def is_on(self, resolved: Options) -> bool:
        return self._may_be_asked or bool(resolved.keep_atoms or resolved.atoms_every)

    def wants(self, frame: Frame, index: int, resolved: Options) -> bool:
        """Return whether the frame keeps its atoms, given the ``index`` that it will get."""
        is_new_failure = frame.status == "failed" and cause_of(frame.note) not in self._causes
        if is_new_failure:
            self._causes.add(cause_of(frame.note))
        return is_new_failure or is_due(index, resolved)


def is_due(index: int, resolved: Options) -> bool:
    return bool(resolved.keep_atoms or (resolved.atoms_every and not index % resolved.atoms_every))
