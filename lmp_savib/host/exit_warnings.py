"""Warns the user when a job ends, if a Monitor has never taken a frame or has frames that were never stored.

A real ``lmp`` ends without giving Python a turn, and so without closing the file. Each warning is therefore kept ready
as an exit message (see ``process.set_exit_message``), and withdrawn when it no longer holds.
"""

import atexit
from functools import cache
from pathlib import Path

from . import process

REMEDY = (
    "Unless an error is to blame: the fix fires only on steps of a run that its N divides, never in minimize. "
    "Give it a smaller N, or add 'python savib invoke' wherever you want a frame."
)
MOST_NAMES = 5  # in one warning, since an input may make a Monitor for each of many files

_waiting: dict[str, None] = {}  # an ordered set of the names of the Monitors that have had no frame
_served: set[str] = set()  # the names of those that have had one
_losses: dict[Path | None, str] = {}  # for each run file, a sentence on the frames that it lacks


def expect_frame(name: str) -> None:
    """Note that the job should warn at its end, unless the Monitor of this name gets a frame."""
    if name not in _served:
        _waiting[name] = None
        _update_exit_message()


def got_frame(name: str) -> None:
    """Note that the Monitor of this name has been called, so that no warning is due for it."""
    _served.add(name)
    if name in _waiting:
        del _waiting[name]
        _update_exit_message()


def set_loss(path: Path | None, loss: str) -> None:
    """Set the sentence that tells, should the job end now, which frames a file lacks. An empty one withdraws it."""
    if loss != _losses.get(path, ""):
        _losses[path] = loss
        process.set_exit_message("warning", " ".join(filter(None, _losses.values())), about="loss")


def warn_of_idle_monitors() -> None:
    """Warn now of the Monitors that have never been called, and not again at the exit."""
    if message := _idle_message():
        process.complain("warning", message)
    _waiting.clear()
    _update_exit_message()


def _idle_message() -> str:
    """Return the warning about Monitors that have had no frame, or "" if there are none or another rank gives it."""
    if not (_waiting and process.is_first()):
        return ""
    return f"The job ends, and no frame was taken for {', '.join(list(_waiting)[:MOST_NAMES])}. {REMEDY}"


def _update_exit_message() -> None:
    """See to it that the warning about idle Monitors is printed as it now stands, however the process ends."""
    _register_at_exit()
    process.set_exit_message("warning", _idle_message())


@cache
def _register_at_exit() -> None:
    """Have Python give that warning at its own exit. The cache makes this happen only once."""
    atexit.register(warn_of_idle_monitors)
