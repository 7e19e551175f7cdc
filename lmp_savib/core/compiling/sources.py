"""Hashes all the source that a kernel can be made of, so that the cache can tell when its code is out of date.

That source is the kernel's own file, and whatever this imports from the package, directly or through other files.
"""

import hashlib
import os
import re
from functools import cache

# This matches "from ... import ..." within the package, and only at the top level of a file.
# An indented import serves one function or the type checker, and gives a kernel nothing.
_OWN_IMPORT = re.compile(r"\nfrom (\.+|lmp_savib\.?)([\w.]*) import (\([^)]*\)|.*)")
_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))


@cache
def source_stamp(path: str) -> bytes:
    """Return a hash of the text of a file, of those that it imports, and of theirs in turn. Dates do not count."""
    digests = {}
    waiting = [path]
    while waiting:
        if (file := waiting.pop()) not in digests:
            digests[file], imported = _digest_and_imports(file)
            waiting += imported
    return hashlib.sha256(b"".join(digests.values())).digest()


@cache
def _digest_and_imports(path: str) -> tuple[bytes, list[str]]:
    """Return the hash of one file, and the paths of the package's files that it imports directly."""
    with open(path, "rb") as file:
        source = file.read()
    imported = []
    for prefix, module, names in _OWN_IMPORT.findall("\n" + source.decode(errors="replace")):
        folder = os.path.join(path, *[os.pardir] * len(prefix)) if prefix.startswith(".") else _PACKAGE
        stem = os.path.normpath(os.path.join(folder, *module.split(".")))
        imported += _files_of(stem)
        if os.path.isdir(stem):  # the names may be modules
            imported += [file for name in re.findall(r"\w+", names) for file in _files_of(os.path.join(stem, name))]
    return hashlib.sha256(source).digest(), imported


@cache
def _files_of(stem: str) -> list[str]:
    """Return the file of the module or package whose path, without a suffix, is ``stem``. The list may be empty."""
    return [file for file in (f"{stem}.py", os.path.join(stem, "__init__.py")) if os.path.isfile(file)]
