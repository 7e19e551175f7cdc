"""Tells the user when a job ends and a Monitor has never taken a frame."""

import atexit
from functools import cache

from . import process

REMEDY = (
    "Unless an error is to blame: the fix fires only on steps of a run that its N divides, never in minimize. "
    "Give it a smaller N, or add 'python savib invoke' wherever you want a frame."
)
_waiting: dict[str, None] = {}  # how each such Monitor's file is called
_served: set[str] = set()


def expect_frame(name: str) -> None:
    if name not in _served:
        _waiting[name] = None
        _update()


def got_frame(name: str) -> None:
    _served.add(name)
    if name in _waiting:
        del _waiting[name]
        _update()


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
