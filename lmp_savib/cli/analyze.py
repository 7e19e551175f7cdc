"""``lmp-savib analyze`` finds the damage in atom files, or analyses a run file again with other options.

This module checks the flags and opens the output. ``analyze_files`` and ``analyze_run`` produce the frames.
"""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from lmp_savib.analysis import warm_up
from lmp_savib.errors import OptionError, SavibWarning
from lmp_savib.io.arrays import refuse_variables
from lmp_savib.io.readers import FORMAT_NAMES
from lmp_savib.io.readers.failures import Failures
from lmp_savib.io.readers.names import sort_numbered
from lmp_savib.io.readers.read import FileSettings, Progress
from lmp_savib.io.run_file.reader import Run, is_run_file
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from lmp_savib.report.progress import progress_bar
from lmp_savib.tracking.redose import DOSE_OPTIONS

from .analyze_files import analyze_series, record_frames
from .analyze_run import merged_options, needs_kept_atoms, reanalyze_run
from .box_flags import add_box_flags, file_settings
from .dose_flags import FrameDoses, add_dose_flags, warn_about_dose
from .flags import add_option_flags, given_options
from .start_flag import StartingState, add_start_flag
from .text import FramePrinter

MOST_NOTED_FILES = 100  # the names of more files are not stored in the run file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``analyze`` to its parser."""
    parser.add_argument("files", nargs="+", metavar="FILE", help=f"{FORMAT_NAMES} files, or one run file")
    parser.add_argument("--json", action="store_true", help="print one JSON object for each frame, and nothing else")
    parser.add_argument("-o", "--output", metavar="OUT.h5", help="store the results in this run file")
    parser.add_argument("--from-atoms", action="store_true", help="analyse a run file's kept atoms, and not its sites")
    add_box_flags(parser)
    add_dose_flags(parser)
    add_start_flag(parser)
    add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    """Analyse the files, print the results, store them if asked to, and return the exit status."""
    given = given_options(arguments)
    options = Options.from_keywords(given)
    refuse_variables(options)
    settings = file_settings(arguments)
    doses = FrameDoses.of(arguments, given)
    printer = FramePrinter(arguments.json)
    if run_file := _checked_run_file(arguments, options):
        with Run(run_file) as source:
            _refuse_flags_for_atom_files(source, settings, arguments.reference)
            recorder = _analyze_run_file(source, arguments, given, doses, printer)
    else:
        recorder = _analyze_atom_files(arguments, options, settings, doses, printer)
    printer.finish()
    if recorder.write_error:
        raise OptionError(f"{arguments.output} is incomplete: {recorder.write_error}")
    return 0


def _checked_run_file(arguments: argparse.Namespace, options: Options) -> str | None:
    """Check that the files suit the flags. Return the run file that is to be analysed, or None for atom files."""
    files: list[str] = arguments.files
    if arguments.output and any(_same_file(arguments.output, name) for name in [*files, arguments.reference or ""]):
        raise OptionError(f"{arguments.output} is an input too. Give -o another name.")
    run_files = [name for name in files if is_run_file(name)]
    if run_files and len(files) > 1:
        raise OptionError(f"{run_files[0]} is a run file, and those are analysed one at a time. Give it alone.")
    if arguments.from_atoms and not run_files:
        raise OptionError("--from-atoms is for a run file that has kept atoms. Leave it out for other files.")
    if options.atoms_every and not (arguments.output or run_files):
        raise OptionError("--atoms-every keeps atoms in the run file. Name one with -o.")
    return run_files[0] if run_files else None


def _refuse_flags_for_atom_files(source: Run, settings: FileSettings, start_file: str | None) -> None:
    """Raise an error if a run file comes with flags that only atom files can use."""
    if settings != FileSettings():
        raise OptionError(f"The box was fixed when {source.path} was written. Leave out --box and --periodic.")
    if start_file:
        raise OptionError(f"The frames of {source.path} keep their starting state. Leave out --start.")


def _analyze_atom_files(
    arguments: argparse.Namespace, options: Options, settings: FileSettings, doses: FrameDoses, printer: FramePrinter
) -> Recorder:
    """Analyse, record and print each frame of the atom files. Return the closed recorder."""
    files = arguments.files
    if doses.lists and (ordered := sort_numbered(files)) != files:
        warnings.warn(f"The values go to the files in this order: {' '.join(ordered)}.", SavibWarning, stacklevel=1)
    with _recording(arguments, options, total=sum(map(_size, files))) as (recorder, progress):
        start = StartingState(arguments.reference, files)
        failures = Failures()
        series = start.read_frames(files, settings, progress, failures.add_unreadable)
        for frame in record_frames(analyze_series(series, options, failures), start, doses, recorder):
            printer.add(frame)
    return recorder


def _analyze_run_file(
    source: Run, arguments: argparse.Namespace, given: dict[str, Any], doses: FrameDoses, printer: FramePrinter
) -> Recorder:
    """Analyse, record and print a run's frames again, with the ``given`` options. Return the closed recorder."""
    options = merged_options(source, given)
    from_atoms = needs_kept_atoms(source, options, arguments.from_atoms)
    if given.keys() & set(DOSE_OPTIONS) or doses.lists:
        warn_about_dose(doses.options_at(options, 0))
    with _recording(arguments, options, total=len(source)) as (recorder, progress):
        for frame in reanalyze_run(source, options, given, doses, progress, from_atoms):
            printer.add(recorder.copy(frame, options))
    return recorder


@contextlib.contextmanager
def _recording(arguments: argparse.Namespace, options: Options, total: int) -> Iterator[tuple[Recorder, Progress]]:
    """Open the recorder of the results, and a progress bar that is full at ``total`` bytes or frames."""
    files = arguments.files
    names = " ".join(files[:MOST_NOTED_FILES]) + (" ..." if len(files) > MOST_NOTED_FILES else "")
    with Recorder(arguments.output, options, {"source": "analyze", "files": names}, resume=False) as recorder:
        if not warm_up.is_compiled() and sys.stderr.isatty():
            notice = "lmp-savib: compiling the analysis as it is needed, once only; up to a minute in all."
            print(notice, file=sys.stderr)
        needs_no_bar = arguments.json and sys.stdout.isatty()  # the printed frames show the progress
        with progress_bar("Analysing", total, needs_no_bar) as progress:
            yield recorder, progress


def _size(path: str) -> int:
    """Return a file's size in bytes, or 0 for a pipe or a file that is missing."""
    return os.path.getsize(path) if os.path.isfile(path) else 0


def _same_file(one: str, other: str) -> bool:
    """Return whether two paths lead to one existing file."""
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
