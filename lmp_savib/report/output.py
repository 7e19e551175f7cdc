"""This module writes the report's files whole or not at all, and by default replaces only files that it made."""

import os
from collections.abc import Sequence
from pathlib import Path

from lmp_savib.errors import OptionError, SavibError

MAKER = "lmp-savib report"  # is written into each file, so that a later report knows it
PAGE_START = (
    f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta name="generator" content="{MAKER}">'
)
_SEARCHED_BYTES = 32768  # from either end: a PNG names its maker near the start, a PDF near the end


def check_target(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise an error if ``path`` cannot be written, is one of the ``inputs``, or would replace an unrelated file.

    With ``overwrite``, any plain file but an input may be replaced.
    """
    try:
        if not path.parent.is_dir():
            raise OptionError(f"The folder {path.parent} does not exist. Create it, or write {path.name} elsewhere.")
        if not path.exists():
            return
        if not path.is_file():
            raise OptionError(f"{path} is not a plain file. Give the name of a file to write.")
        if any(path.samefile(source) for source in inputs):
            raise OptionError(f"{path} is one of the runs to report. Give another name for the output.")
        if not (overwrite or _is_from_report(path)):
            what = "already" if path.suffix == ".npy" else f"and is not from {MAKER}"
            raise OptionError(f"{path} exists {what}. Give another name, or add --overwrite.")
    except OSError as error:
        raise _unwritable(path, error) from None


def _is_from_report(path: Path) -> bool:
    """Return whether an HTML, PNG or PDF file names the report as its maker."""
    with path.open("rb") as file:
        head = file.read(_SEARCHED_BYTES)
        file.seek(max(path.stat().st_size - _SEARCHED_BYTES, 0))
        tail = file.read()
    return (
        head.startswith(PAGE_START.encode())
        or (head.startswith(b"\x89PNG") and f"tEXtSoftware\0{MAKER}".encode() in head)
        or (head.startswith(b"%PDF") and f"/Creator ({MAKER})".encode() in tail)
    )


def write_whole(path: Path, content: bytes) -> None:
    """Write a file through a temporary one beside it, so that a failure leaves no half of it."""
    target = path.resolve()  # a link stays a link
    draft = target.with_name(f".lmp-savib-report.{os.getpid()}.part")
    try:
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> SavibError:
    """Return the error that tells the user why ``path`` cannot be written."""
    return SavibError(f"{path} cannot be written: {error.strerror}. Choose another place.")
