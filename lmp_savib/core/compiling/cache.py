"""Keeps compiled kernels on disk, in the first of a few folders that takes them. No fault there stops the analysis.

numba's own cache does not serve on a cluster. All processors share its index, which can name the wrong code. It also
trusts damaged files, raises when it cannot write, and watches only one source file.

Here a kernel has one file for each kind of processor, which is replaced whole. The file opens with a checksum of its
content and of the sources, so one test rejects both damaged and stale files.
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

_CHECKSUM_BYTES = 32  # of SHA-256

# The cache files that this process could not write, or that another rank has sent, by their names
in_memory: dict[str, bytes] = {}


@cache
def platform() -> str:
    """Return a short key that is the same for all processes that can share compiled code.

    It covers the kind of processor (or else the host's name), the versions of Python and numba, and bounds checking.
    """
    processor: object = socket.gethostname()
    with suppress(NameError, AttributeError):
        processor = cpu_target.target_context.codegen().magic_tuple()
    checks_bounds = getattr(numba.config, "BOUNDSCHECK", None)
    return _short_hash(repr((processor, sys.implementation.cache_tag, numba.__version__, checks_bounds)).encode())


class KernelCache(NullCache):
    """A kernel cache takes the place of numba's own in one kernel. numba calls its two ``_overload`` methods."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._stamp = source_stamp(function.__code__.co_filename)  # now, since the files may change while a job runs

    @property
    def name(self) -> str:
        """The name of the kernel's file. A closure has one file for each set of values that it captures."""
        function = self._function
        captured = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        variant = f"-{_short_hash(captured)}" if function.__closure__ else ""
        return f"{function.__module__}.{function.__qualname__}{variant}.{platform()}.nbc"

    def content(self) -> bytes:
        """Return the longest copy of the kernel's file that is neither damaged nor stale, or no bytes if none is."""
        return max(filter(self._is_valid, self._copies()), key=len, default=b"")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached code for the argument types ``sig``, or None if there is none that loads."""
        with suppress(Exception):  # numba then compiles it instead
            target_context.refresh()
            return CompileResult._rebuild(target_context, *pickle.loads(self._entries()[sig]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Add ``cres``, numba's compiled result for the argument types ``sig``, to the kernel's file."""
        try:
            if cres.library.has_dynamic_globals:  # its addresses are valid in this process only
                return
            body = dumps(self._entries() | {sig: dumps(cres._reduce())})
        except (AttributeError, TypeError):
            _warn_once("this numba has changed how it stores code")
        else:
            self.save(self._checksum(body) + body)

    def save(self, content: bytes) -> None:
        """Write the kernel's file to the first folder that takes it. If none does, keep it in memory and warn."""
        in_memory.pop(self.name, None)
        reasons = []
        for folder in self._folders():
            try:
                _write_atomically(os.path.join(folder, self.name), content)
                return
            except OSError as error:
                reasons.append(error.strerror)
        in_memory[self.name] = content
        _warn_once(reasons[0] if reasons else "no folder is writable")

    def _entries(self) -> dict[Any, bytes]:
        """Return the cached code, still pickled, for each tuple of argument types."""
        with suppress(Exception):
            return pickle.loads(self.content()[_CHECKSUM_BYTES:])
        return {}

    def _copies(self) -> Iterator[bytes]:
        """Yield each copy of the kernel's file, valid or not: the one in memory, then those in the folders."""
        yield in_memory.get(self.name, b"")
        for folder in self._folders():
            with suppress(OSError), open(os.path.join(folder, self.name), "rb") as file:
                yield file.read()

    def _folders(self) -> Iterator[str]:
        """Yield the folders that may hold the kernel's file, the preferred one first.

        None is tested by writing, since thousands of ranks would then write to a shared disk as they start.
        """
        source_folder = os.path.dirname(self._function.__code__.co_filename)
        subfolder = _short_hash(os.fsencode(source_folder))  # keeps installations apart in a shared folder
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            yield os.path.join(chosen, subfolder)
        else:
            yield os.path.join(source_folder, "__pycache__")
            user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
            yield os.path.join(user_cache, "lmp-savib", subfolder)
        if folder := _temporary_folder():
            yield os.path.join(folder, subfolder)

    def _checksum(self, body: bytes) -> bytes:
        """Return the checksum of a file's ``body``, together with the file's name and the kernel's sources."""
        return hashlib.sha256(self._stamp + self.name.encode() + body).digest()

    def _is_valid(self, content: bytes) -> bool:
        """Return whether a file is undamaged, and was compiled for this platform from the present sources."""
        return content[:_CHECKSUM_BYTES] == self._checksum(content[_CHECKSUM_BYTES:])


@cache
def _temporary_folder() -> str | None:
    """Return this user's folder for kernels in the system's temporary folder, or None if there can be none."""
    with suppress(OSError):
        folder = os.path.join(tempfile.gettempdir(), f"lmp-savib-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        if os.lstat(folder).st_uid == os.getuid():  # cached code is run, so it must be the user's own
            return folder
    return None


def _write_atomically(path: str, content: bytes) -> None:
    """Write a file so that a reader sees the old content or the new one, and never a part."""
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
    """Warn that compiled code cannot be saved, once for each reason."""
    message = (
        f"The compiled analysis cannot be saved ({reason}), so the next job will compile it again. "
        "Set NUMBA_CACHE_DIR to a folder that has room."
    )
    warnings.warn(message, SavibWarning, stacklevel=1)


def _short_hash(data: bytes) -> str:
    """Return a hash of 16 hexadecimal digits, for use in the name of a file."""
    return hashlib.sha256(data).hexdigest()[:16]
