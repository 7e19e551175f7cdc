"""Opens compressed files, which are recognised by their first bytes.

A module is loaded only for a file that needs it, since the Python of many a computing cluster lacks one of them.
"""

import re
import sys
from importlib import import_module
from io import BufferedReader
from typing import Any, NamedTuple

from lmp_savib.errors import AtomFileError


class _Compression(NamedTuple):
    """A compression is one format of compressed files, with the means to read it."""

    magic: bytes  # a regular expression that matches the start of such a file
    module: str  # the Python module that reads it
    command: str  # the program that unpacks it


_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_COMPRESSIONS = (
    _Compression(rb"\x1f\x8b", "gzip", "gzip"),
    _Compression(rb"BZh[1-9]", "bz2", "bzip2"),
    _Compression(rb"\xfd7zXZ|\]\0\0.{10}\0", "lzma", "xz"),
    _Compression(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _ZSTD, "zstd"),  # pzstd starts with a skippable frame
)


def decompressed(stream: BufferedReader, name: str) -> Any:
    """Return a stream of the file's unpacked content. If the file is not compressed, that is ``stream`` itself."""
    for kind in _COMPRESSIONS:
        if re.match(kind.magic, stream.peek(16), re.DOTALL):
            try:
                return import_module(kind.module).open(stream)
            except ImportError:
                raise AtomFileError(
                    f"{name} is compressed with {kind.command}, and this Python lacks the module {kind.module}. "
                    f"Unpack it with {kind.command} -d, or use a Python that has the module."
                ) from None
    return stream
