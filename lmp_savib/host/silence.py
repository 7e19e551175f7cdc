"""Tells the user when a job ends and a Monitor has never taken a frame, or has frames that were never stored."""

import atexit
from functools import cache
from pathlib import Path

from . import process

REMEDY = (
    "Unless an error is to blame: the fix fires only on steps of a run that its N divides, never in minimize. "
    "Give it a smaller N, or add 'python savib invoke' wherever you want a frame."
)
_waiting: dict[str, None] = {}  # how each such Monitor's file is called
_served: set[str] = set()
_losses: dict[Path | None, str] = {}


def expect_frame(name: str) -> None:
    if name not in _served:
        _waiting[name] = None
        _update()


def got_frame(name: str) -> None:
    _served.add(name)
    if name in _waiting:
        del _waiting[name]
        _update()


def leave_word_of_loss(path: Path | None, loss: str) -> None:
    """A real ``lmp`` ends without closing the file, so what it should say then must be ready beforehand."""
    if loss != _losses.get(path, ""):
        _losses[path] = loss
        process.leave_last_words("warning", " ".join(filter(None, _losses.values())), about="loss")


def tell() -> None:
    if message := _message():
        process.complain("warning", message)
    _waiting.clear()
    _update()


def _message() -> str:
    if not (_waiting and process.is_first()):
        return ""
    return f"The job ends, and no frame was taken for {', '.join(list(_waiting)[:5])}. {REMEDY}"


def _update() -> None:
    _tell_at_exit()
    process.leave_last_words("warning", _message())


@cache
def _tell_at_exit() -> None:
    atexit.register(tell)
