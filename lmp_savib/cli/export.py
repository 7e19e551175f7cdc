"""``lmp-savib export`` writes a run's tables as CSV, and its frames as files for OVITO and LAMMPS."""

import argparse
import contextlib
import os
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import OptionError, SavibError, SavibWarning
from lmp_savib.frame import FRAMES, TABLES, UNKNOWN, Frame
from lmp_savib.frame.atom_tables import ATOM_BYTES
from lmp_savib.io.exports.atoms import write_atoms, write_data
from lmp_savib.io.exports.boundaries import write_boundaries
from lmp_savib.io.exports.defects import write_defects, write_primitives
from lmp_savib.io.exports.lines import write_dislocations, write_loops
from lmp_savib.io.exports.tables import write_csv
from lmp_savib.io.kept_atoms.decode import as_atoms
from lmp_savib.io.run_file.reader import Run, where_atoms_are
from lmp_savib.io.run_file.rows import flat_columns
from lmp_savib.report.phrases import counted

_TABLES = (FRAMES.name, *(table.name for table in TABLES if table is not ATOM_BYTES))
# Each kind of output, and a pattern for the names of its files
_KINDS = {
    "csv": rf"({'|'.join(_TABLES)}|observables|cascades)\.csv",
    "loops": r"loops\.\d+\.ca",
    "dislocations": r"dislocations\.\d+\.ca",
    "defects": r"defects\.\d+\.xyz",
    "primitives": r"primitives\.\d+\.xyz",
    "boundaries": r"boundaries\.\d+\.vtp",
    "atoms": r"atoms\.\d+\.(xyz|data)",
}
# How the closing message names each kind
_LABELS = {
    "csv": "*.csv",
    "loops": "loops.*.ca",
    "dislocations": "dislocations.*.ca",
    "defects": "defects.*.xyz",
    "primitives": "primitives.*.xyz",
    "boundaries": "boundaries.*.vtp",
    "atoms": "atoms.*",
}
_ROWS_IN_A_PIECE = 100_000  # of a table, that are read at once; this bounds the memory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``export`` to its parser."""
    add = parser.add_argument
    add("file", type=Path, help="a run file, finished or still being written")
    add("-o", "--output", type=Path, metavar="FOLDER", help="where to write (default: run-export for run.h5)")
    add("--only", nargs="+", choices=list(_KINDS), default=list(_KINDS), help="what to write (default: all)")
    add("--frames", nargs="+", metavar="N", help="frame numbers, ranges such as 10-20 or 10-last, or last")
    add("--every", type=int, default=1, metavar="N", help="take every Nth of those frames")
    add("--include-hot", action="store_true", help="keep frames with a molten cascade in observables.csv")
    add("--overwrite", action="store_true", help="replace an earlier export in the folder")


def run(arguments: argparse.Namespace) -> int:
    """Export the chosen frames into a folder, and return the exit status."""
    folder = arguments.output or Path(f"{arguments.file.stem}-export")
    with Run(arguments.file) as stored:
        places = _chosen_places(stored, arguments.frames or ["0-last"], arguments.every)
        if arguments.only == ["atoms"] and not stored.frames["kept_atoms"][places].any():
            raise OptionError(f"None of these frames of {stored.path} has kept its atoms. {where_atoms_are(stored)}")
        try:
            earlier = _earlier_export(folder, arguments.only, arguments.overwrite)
            folder.mkdir(parents=True, exist_ok=True)
            written = _write_tables(stored, places, folder, arguments.include_hot) if "csv" in arguments.only else []
            written += _write_for_ovito(stored, places, folder, arguments.only)
            written += _write_atoms(stored, places, folder) if "atoms" in arguments.only else []
            for name in earlier - set(written):  # OVITO would play them as frames of this run
                (folder / name).unlink()
        except OSError as error:
            raise SavibError(f"cannot write to {folder}: {error.strerror}. Choose another folder with -o.") from None
    print(f"Exported {counted(len(places), 'frame')} to {folder}")
    _print_file_counts(written, arguments.only)
    return 0


def _print_file_counts(written: list[str], kinds: list[str]) -> None:
    """Print how many files were written of each kind that was asked for."""
    for kind, label in _LABELS.items():
        count = sum(bool(re.fullmatch(_KINDS[kind], name)) for name in written)
        is_expected = kind not in ("boundaries", "atoms") or kinds != list(_KINDS)  # many runs have none
        if kind in kinds and (count or is_expected):
            print(f"  {label:<19}{counted(count, 'file')}")


def _chosen_places(stored: Run, ranges: list[str], every: int) -> np.ndarray:
    """Return the places in the run of the frames that ``--frames`` and ``--every`` ask for.

    A frame's place differs from its number once a restart has superseded frames before it.
    """
    if every < 1:
        raise OptionError(f"--every is {every}; give a whole number from 1.")
    numbers = stored.frames["index"]
    if not len(numbers):
        raise OptionError(f"{stored.path} has no frames yet.")
    chosen = np.zeros(len(numbers), bool)
    for text in ",".join(ranges).replace(",", " ").split():
        match = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", text.replace("last", str(numbers[-1])))
        if not match:
            raise OptionError(f"--frames has {text!r}; give frame numbers such as 5, 10-20, 10-last or last.")
        inside = (numbers >= int(match[1])) & (numbers <= int(match[2] or match[1]))
        if not inside.any():
            raise OptionError(
                f"{stored.path} has no frame {text}. Its frames are numbered from {numbers[0]} to {numbers[-1]}, "
                "less any that a restart has superseded."
            )
        chosen |= inside
    if not chosen.any():
        raise OptionError("--frames is empty; give frame numbers such as 5, 10-20, 10-last or last.")
    return np.flatnonzero(chosen)[::every]


def _earlier_export(folder: Path, kinds: list[str], overwrite: bool) -> set[str]:
    """Return the names of the files of these kinds in the folder. Raise an error if they may not be replaced."""
    pattern = "|".join(_KINDS[kind] for kind in kinds)
    names = {name for name in os.listdir(folder) if re.fullmatch(pattern, name)} if folder.exists() else set()
    if names and not overwrite:
        raise OptionError(f"{folder / min(names)} exists. Choose another folder with -o, or add --overwrite.")
    return names


def _write_tables(stored: Run, places: np.ndarray, folder: Path, include_hot: bool) -> list[str]:
    """Write the CSV files, and return their names. The table of cascades always covers the whole run."""
    series = stored.observables(include_hot)
    kept = np.isin(series["frame"], stored.frames["index"][places])
    written = [_write(folder / "observables.csv", write_csv, [{name: series[name][kept] for name in series}])]
    written.append(_write(folder / "cascades.csv", write_csv, [flat_columns(stored.cascades())]))
    return written + [
        _write(folder / f"{name}.csv", write_csv, _table_in_pieces(stored, name, places)) for name in _TABLES
    ]


def _table_in_pieces(stored: Run, name: str, places: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
    """Yield the columns of the table ``name`` for the frames at these places, a few frames at a time."""
    numbers = stored.frames["index"][places]
    rows_so_far = places if name == FRAMES.name else np.cumsum(stored.counts(name))[places]
    for piece in np.split(places, np.flatnonzero(np.diff(rows_so_far // _ROWS_IN_A_PIECE)) + 1):
        rows = stored.table(name, slice(piece[0], piece[-1] + 1))
        yield flat_columns(rows[np.isin(rows["frame"], numbers)])


def _write_for_ovito(stored: Run, places: np.ndarray, folder: Path, kinds: list[str]) -> list[str]:
    """Write each frame's files of lines, boundaries and defects, and return their names. Warn of any left out."""
    if set(kinds) <= {"csv", "atoms"}:
        return []
    written = []
    failed = without_sites = without_facets = 0
    for place in places.tolist():
        frame = stored[place]
        if frame.status == "failed":
            failed += 1
            continue
        if "loops" in kinds:
            written.append(_write(folder / f"loops.{frame.index}.ca", write_loops, frame))
        if "dislocations" in kinds and frame.open_vacancies != UNKNOWN:  # format 1 has no lines
            written.append(_write(folder / f"dislocations.{frame.index}.ca", write_dislocations, frame))
        if "boundaries" in kinds and len(frame.facets):
            written.append(_write(folder / f"boundaries.{frame.index}.vtp", write_boundaries, frame))
        elif "boundaries" in kinds and len(frame.grain_boundaries):
            without_facets += 1
        if "defects" in kinds or "primitives" in kinds:
            if frame.has_sites:
                written += _write_from_sites(stored, frame, folder, kinds)
            else:
                without_sites += 1
    for count, message in (
        (failed, "no files for OVITO for {} in which the analysis failed."),
        (without_sites, "no defects file for {} whose sites were not stored; the option sites_every decides that."),
        (without_facets, "no boundaries file for {} whose facets were not stored; sites_every decides that too."),
    ):
        if count:
            warnings.warn(message.format(counted(count, "frame")), SavibWarning, stacklevel=1)
    return written


def _write_from_sites(stored: Run, frame: Frame, folder: Path, kinds: list[str]) -> list[str]:
    """Write a frame's defects and primitives, as far as they are among the ``kinds``, and return the files' names."""
    from lmp_savib.io.stored_frames.primitives import find_primitives  # loads the kernels

    primitives = find_primitives(frame, stored.jobs[frame.job]["options"])
    writers = {"defects": write_defects, "primitives": write_primitives}
    return [
        _write(folder / f"{kind}.{frame.index}.xyz", partial(writers[kind], primitives=primitives), frame)
        for kind in writers
        if kind in kinds
    ]


def _write_atoms(stored: Run, places: np.ndarray, folder: Path) -> list[str]:
    """Write an XYZ file and a data file for each frame that has kept its atoms, and return their names."""
    written = []
    for place in places[stored.frames["kept_atoms"][places] > 0].tolist():
        from lmp_savib.io.per_atom import Labels, grain_rows_of, label_atoms  # loads the kernels

        frame = stored[place]
        atoms = as_atoms(stored.atoms(place), frame)
        options = stored.jobs[frame.job]["options"]
        if frame.status == "failed":
            labels = Labels.unknown(len(atoms.positions))
        else:
            labels = label_atoms(atoms, frame, grain_rows_of(atoms, frame, options), options, Ranks())
        written.append(
            _write(folder / f"atoms.{frame.index}.xyz", partial(write_atoms, atoms=atoms, labels=labels), frame)
        )
        if np.isfinite(atoms.positions).all():
            written.append(_write(folder / f"atoms.{frame.index}.data", partial(write_data, atoms=atoms), frame))
        else:
            warnings.warn(f"no data file for frame {frame.index}: some atoms have no position.", SavibWarning, 1)
    return written


def _write(path: Path, write: Callable[[TextIO, Any], None], content: Any) -> str:
    """Make a file by calling ``write(file, content)``, and return its name. It appears only once it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            write(file, content)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    return path.name
