"""Tells the user when a job ends and a Monitor has never taken a frame."""

import atexit
import ctypes
from functools import cache

from . import process

REMEDY = (
    "The fix fires only on steps of a run that its N divides, never in minimize. "
    "Give it a smaller N, or add 'python savib invoke' wherever you want a frame."
)
_ROOM = 4096  # bytes for the message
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
    if not _waiting or not process.is_first():
        return ""
    return f"The job ends, and no frame was taken for {', '.join(list(_waiting)[:5])}. {REMEDY}"


def _update() -> None:
    text = f"lmp-savib: warning: {_message()}\n".replace("%", "%%").encode(errors="replace") if _message() else b""
    if last_words := _last_words():
        ctypes.memmove(last_words, text[: _ROOM - 1] + b"\0", min(len(text) + 1, _ROOM))


@cache
def _last_words() -> int | None:
    """Text that the C library prints at exit. After LAMMPS's ``quit``, an embedded Python gets no last word itself."""
    atexit.register(tell)
    libc = process.symbols()
    if not process.is_embedded():
        return None
    libc.calloc.restype = ctypes.c_void_p
    text = libc.calloc(_ROOM, 1)
    libc["__cxa_atexit"](libc.printf, ctypes.c_void_p(text), None)
    return text
