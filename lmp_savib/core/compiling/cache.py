"""Compiled kernels on disk, in the first of a few folders that takes them. No fault of those stops the analysis.

numba's own cache has an index that all processors share and that can name the wrong code, trusts damaged files, raises
when it cannot write, and watches one source file. Here a kernel has one file for each kind of processor, which is
replaced whole. It opens with a checksum of its content and of the sources, so damaged and stale files fail alike.
"""

import hashlib
import os
import pickle
import socket
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numba

from lmp_savib.errors import SavibWarning

from .sources import source_stamp

try:  # none of this is public, so a later numba may lack it
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.registry import cpu_target
    from numba.core.serialize import dumps

    IS_USABLE = hasattr(CompileResult, "_rebuild") and hasattr(CompileResult, "_reduce")
except ImportError:
    NullCache, IS_USABLE = object, False  # type: ignore[assignment, misc]

_CHECKSUM_BYTES = 32

# By file name, the contents that this process could not write, or that another rank has sent
in_memory: dict[str, bytes] = {}


@cache
def platform() -> str:
    """The same wherever compiled code can be shared."""
    processor: object = socket.gethostname()
    with suppress(NameError, AttributeError):
        processor = cpu_target.target_context.codegen().magic_tuple()
    checks_bounds = getattr(numba.config, "BOUNDSCHECK", None)
    return _short_hash(repr((processor, sys.implementation.cache_tag, numba.__version__, checks_bounds)).encode())


class KernelCache(NullCache):
    """Takes the place of numba's cache in one kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._stamp = source_stamp(function.__code__.co_filename)  # now, since the files may change while a job runs

    @property
    def name(self) -> str:
        function = self._function
        captured = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        variant = f"-{_short_hash(captured)}" if function.__closure__ else ""
        return f"{function.__module__}.{function.__qualname__}{variant}.{platform()}.nbc"

    def content(self) -> bytes:
        """That of the sound and fresh file that holds most, or nothing."""
        return max(filter(self._is_sound, self._contents()), key=len, default=b"")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # it is compiled instead
            target_context.refresh()
            return CompileResult._rebuild(target_context, *pickle.loads(self._entries()[sig]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            if cres.library.has_dynamic_globals:  # addresses that hold in this process only
                return
            body = dumps(self._entries() | {sig: dumps(cres._reduce())})
        except (AttributeError, TypeError):
            _warn_once("this numba has changed how it stores code")
        else:
            self.save(self._checksum(body) + body)

    def save(self, content: bytes) -> None:
        in_memory.pop(self.name, None)
        reasons = []
        for folder in self._folders():
            try:
                _replace(os.path.join(folder, self.name), content)
                return
            except OSError as error:
                reasons.append(error.strerror)
        in_memory[self.name] = content
        _warn_once(reasons[0] if reasons else "no folder is writable")

    def _entries(self) -> dict[Any, bytes]:
        """The code for each signature."""
        with suppress(Exception):
            return pickle.loads(self.content()[_CHECKSUM_BYTES:])
        return {}

    def _contents(self) -> Iterator[bytes]:
        yield in_memory.get(self.name, b"")
        for folder in self._folders():
            with suppress(OSError), open(os.path.join(folder, self.name), "rb") as file:
                yield file.read()

    def _folders(self) -> Iterator[str]:
        """None is tried out, since thousands of ranks would then write to a shared disk as they start."""
        home = os.path.dirname(self._function.__code__.co_filename)
        own = _short_hash(os.fsencode(home))
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            yield os.path.join(chosen, own)
        else:
            yield os.path.join(home, "__pycache__")
            yield os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "lmp-savib", own)
        if folder := _temporary_folder():
            yield os.path.join(folder, own)

    def _checksum(self, body: bytes) -> bytes:
        return hashlib.sha256(self._stamp + self.name.encode() + body).digest()

    def _is_sound(self, content: bytes) -> bool:
        return content[:_CHECKSUM_BYTES] == self._checksum(content[_CHECKSUM_BYTES:])


@cache
def _temporary_folder() -> str | None:
    with suppress(OSError):
        folder = os.path.join(tempfile.gettempdir(), f"lmp-savib-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        if os.lstat(folder).st_uid == os.getuid():  # cached code is run, so it must be the user's own
            return folder
    return None


def _replace(path: str, content: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    os.makedirs(os.path.dirname(path), exist_ok=True)
    draft = f"{path}.{uuid.uuid4().hex[:16]}"
    try:
        with open(draft, "wb") as file:
            file.write(content)
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            os.unlink(draft)


@cache
def _warn_once(reason: str) -> None:
    message = (
        f"The compiled analysis cannot be saved ({reason}), so the next job will compile it again. "
        "Set NUMBA_CACHE_DIR to a folder that has room."
    )
    warnings.warn(message, SavibWarning, stacklevel=1)


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
