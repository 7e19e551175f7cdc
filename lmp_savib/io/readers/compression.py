"""Compressed files. A module is loaded only for a file that needs it, since many a cluster's Python lacks one."""

import re
import sys
from importlib import import_module
from io import BufferedReader
from typing import Any, NamedTuple

from lmp_savib.errors import AtomFileError


class _Kind(NamedTuple):
    magic: bytes  # a pattern
    module: str
    command: str


_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_KINDS = (
    _Kind(rb"\x1f\x8b", "gzip", "gzip"),
    _Kind(rb"BZh[1-9]", "bz2", "bzip2"),
    _Kind(rb"\xfd7zXZ|\]\0\0.{10}\0", "lzma", "xz"),
    _Kind(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _ZSTD, "zstd"),  # the second is a skippable frame, as pzstd's
)


def decompressed(stream: BufferedReader, name: str) -> Any:
    """A stream of the file's content, which is this one if it is not compressed."""
    for kind in _KINDS:
        if re.match(kind.magic, stream.peek(16), re.DOTALL):
            try:
                return import_module(kind.module).open(stream)
            except ImportError:
                raise AtomFileError(
                    f"{name} is compressed with {kind.command}, and this Python lacks the module {kind.module}. "
                    f"Unpack it with {kind.command} -d, or use a Python that has the module."
                ) from None
    return stream
