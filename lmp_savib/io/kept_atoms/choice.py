"""Decides which frames keep their atoms."""

from lmp_savib.frame import Frame
from lmp_savib.frame.flags import cause_of
from lmp_savib.options import Options


class KeptFrames:
    """The kept frames are those that the options ask for, and the first frame to fail for each cause.

    The root makes this choice. ``given`` are the options as the user wrote them. The methods take them ``resolved``,
    with
    the present values in place of LAMMPS variables.
    """

    def __init__(self, given: Options) -> None:
        self._may_be_asked = given.keep_atoms is not False  # it is True, or a variable that may become so
        self._causes: set[str] = set()  # of the failed frames that were kept

    def is_on(self, resolved: Options) -> bool:
        """Return whether the user has asked for any atoms to be kept. If not, failed frames keep none either."""
        return self._may_be_asked or bool(resolved.keep_atoms or resolved.atoms_every)

    def wants(self, frame: Frame, index: int, resolved: Options) -> bool:
        """Return whether the frame keeps its atoms, given the ``index`` that it will get."""
        is_new_failure = frame.status == "failed" and cause_of(frame.note) not in self._causes
        if is_new_failure:
            self._causes.add(cause_of(frame.note))
        return is_new_failure or is_due(index, resolved)


def is_due(index: int, resolved: Options) -> bool:
    """Return whether the option ``keep_atoms`` or ``atoms_every`` asks for the atoms of the frame with this index."""
    return bool(resolved.keep_atoms or (resolved.atoms_every and not index % resolved.atoms_every))
