"""``lmp-savib analyze``: the loops in atom files, or those of a run file found again with other options."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from lmp_savib.analysis import warm_up
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError, OptionError, SavibWarning
from lmp_savib.frame import Frame, failed_frame, have_sites, without_atoms
from lmp_savib.io.arrays import refuse_variables
from lmp_savib.io.kept_atoms.choice import KeptFrames, is_due
from lmp_savib.io.kept_atoms.encode import with_atoms
from lmp_savib.io.readers.failures import Failures
from lmp_savib.io.readers.names import sort_numbered
from lmp_savib.io.readers.periodicity import with_seam_flag
from lmp_savib.io.readers.read import AnyPath, Given, Progress
from lmp_savib.io.run_file.reader import Run, is_run_file, where_atoms_are, whole_frame
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from lmp_savib.options import Options
from lmp_savib.report.progress import progress_bar
from lmp_savib.tracking.dose import check_dose_options, dose_doubts
from lmp_savib.tracking.metal import element_of
from lmp_savib.tracking.redose import DOSE_OPTIONS, redosed
from lmp_savib.tracking.start import missing_start_advice

from .box_flags import add_box_flags, given_box
from .dose_flags import FrameDoses, add_dose_flags
from .flags import add_option_flags, given_options
from .from_atoms import Afresh
from .start_flag import Reference, add_start_flag
from .text import FramePrinter

Analysed = tuple[AnyPath, Frame, Options]  # a frame with its file, and the options with the element that it names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="dump, data, XYZ, CFG or POSCAR files, or one run file"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object for each frame, and nothing else")
    parser.add_argument("-o", "--output", metavar="OUT.h5", help="store the results in this run file")
    parser.add_argument("--from-atoms", action="store_true", help="analyse a run file's kept atoms, and not its sites")
    add_box_flags(parser)
    add_dose_flags(parser)
    add_start_flag(parser)
    add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    files, given = arguments.files, given_options(arguments)
    options = Options.from_keywords(given)
    refuse_variables(options)
    box, doses = given_box(arguments), FrameDoses.of(arguments, given)
    if arguments.output and any(_same_file(arguments.output, name) for name in [*files, arguments.reference or ""]):
        raise OptionError(f"{arguments.output} is an input too. Give -o another name.")
    stored = [name for name in files if is_run_file(name)]
    if stored and len(files) > 1:
        raise OptionError(f"{stored[0]} is a run file, and those are analysed one at a time. Give it alone.")
    if arguments.from_atoms and not stored:
        raise OptionError("--from-atoms is for a run file that has kept atoms. Leave it out for other files.")
    if options.atoms_every and not (arguments.output or stored):
        raise OptionError("--atoms-every keeps atoms in the run file. Name one with -o.")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(Run(stored[0])) if stored else None
        if source is not None:
            if box != Given():
                raise OptionError(f"The box was fixed when {source.path} was written. Leave out --box and --periodic.")
            if arguments.reference:
                raise OptionError(f"The frames of {source.path} keep their starting state. Leave out --start.")
            options = _options_over(source, given)
            from_atoms = _starts_from_atoms(source, options, arguments.from_atoms)
            if given.keys() & set(DOSE_OPTIONS) or doses.lists:
                _doubt_dose(doses.options(options, 0))
        if doses.lists and (ordered := sort_numbered(files)) != files:
            warnings.warn(f"The values go to the files in this order: {' '.join(ordered)}.", SavibWarning, stacklevel=1)
        provenance = {"source": "analyze", "files": " ".join(files[:100]) + " ..." * (len(files) > 100)}
        recorder = stack.enter_context(Recorder(arguments.output, options, provenance, resume=False))
        if not warm_up.is_compiled() and sys.stderr.isatty():
            print(
                "lmp-savib: compiling the analysis as it is needed, once only; up to a minute in all.", file=sys.stderr
            )
        total = sum(map(_size, files)) if source is None else len(source)
        shows_itself = arguments.json and sys.stdout.isatty()  # there the lines themselves show progress
        progress = stack.enter_context(progress_bar("Analysing", total, shows_itself))
        printer = FramePrinter(arguments.json)
        if source is None:
            reference, failures = Reference(arguments.reference, files), Failures()
            series = reference.before(files, box, progress, failures.add_unreadable)
            for frame in _recorded(_from_atoms(series, options, failures), reference, doses, recorder):
                printer.add(frame)
        else:
            for frame in _from_run(source, options, given, doses, progress, from_atoms):
                printer.add(recorder.copy(frame, options))
    printer.finish()
    if recorder.write_error:
        raise OptionError(f"{arguments.output} is incomplete: {recorder.write_error}")
    return 0


def _recorded(
    frames: Iterator[Analysed], reference: Reference, doses: FrameDoses, recorder: Recorder
) -> Iterator[Frame]:
    """Each with its dose and its place in the run."""
    count, first = 0, None
    for path, frame, options in frames:
        is_start = reference.marks(path, frame)
        if is_start and reference.is_extra:
            options = doses.before_any(options)
        else:
            options, count = doses.options(options, count), count + 1
            if count == 1:
                _doubt_dose(options)
        frame = recorder.record(frame, replace(options, start=is_start))
        if first is None:
            first = frame
        yield frame
    doses.check(count)
    if first is not None and count > 1 and not recorder.timeline.has_start:
        print(f"lmp-savib: note: {missing_start_advice(first, 'files')[0]}", file=sys.stderr)


def _doubt_dose(options: Options) -> None:
    check_dose_options(options)
    for doubt in dose_doubts(options, live=False):
        warnings.warn(doubt, SavibWarning, stacklevel=1)


def _from_atoms(series: Iterator[tuple[AnyPath, Atoms]], options: Options, failures: Failures) -> Iterator[Analysed]:
    """A frame that cannot be read or has no crystal is recorded as failed, if any other is sound."""
    warm_up.compile_on_cores()
    analysis = Analysis(prepare=warm_up.compile_on_cores)
    kept_frames = KeptFrames(options)

    def kept_if_due(frame: Frame, atoms: Atoms) -> Frame:
        is_due = kept_frames.is_on(options) and kept_frames.wants(frame, failures.frames_so_far, options)
        return with_atoms(frame, atoms, Ranks()) if is_due else frame

    for path, atoms in series:
        if options.element is None and (atoms.masses or atoms.type_names):
            options = replace(options, element=element_of(atoms, options, Ranks()))
        try:
            frame = kept_if_due(with_seam_flag(analysis.frame(atoms, options), atoms), atoms)
        except NoCrystalError as error:
            failures.add_no_crystal(path, kept_if_due(failed_frame(atoms.step, atoms.time, str(error)), atoms))
            continue
        finally:
            del atoms  # before the next frame takes its own memory
        yield from ((*failed, options) for failed in failures.before(frame))
        yield path, frame, options
    yield from ((*failed, options) for failed in failures.remaining())


def _from_run(
    source: Run, options: Options, given: dict[str, Any], listed: FrameDoses, progress: Progress, from_atoms: bool
) -> Iterator[Frame]:
    """Yield the frames of a run, analysed again from their atoms or their sites. Kept atoms stay with their frames."""
    frames, afresh = source.frames, Afresh(source, options) if from_atoms else None
    usable = frames["kept_atoms"] > 0 if afresh else have_sites(frames)
    if left_out := np.count_nonzero(~usable):
        message = (
            f"Frames without {'kept atoms' if afresh else 'stored sites'} are left out: {left_out} of {len(source)}."
        )
        warnings.warn(message, SavibWarning, stacklevel=1)
    listed.check(len(frames))
    doses = redosed(frames, [job["options"] for job in source.jobs], options, given, listed.lists)
    for place, dose in enumerate(doses):  # the frames that are left out have their part in the dose
        if usable[place]:
            stored = replace(whole_frame(source, place), **dose)
            frame = afresh.frame(place, stored) if afresh else reanalyze(stored, options)
            yield without_atoms(frame) if "atoms_every" in given and not is_due(stored.index, options) else frame
        progress(place + 1)


def _options_over(source: Run, given: dict[str, Any]) -> Options:
    """The run's own options with the given ones on top."""
    defaults: dict[str, Any] = {option.name: option.default for option in fields(Options)}
    fresh = {name: defaults[name] for name in ("overwrite", "sites_every", "backend", "keep_atoms")}
    options = replace(source.options, **(fresh | given))
    if "trial" in given:
        raise OptionError(f"The frames of {source.path} keep their trials. Leave out --trial.")
    check_dose_options(options)
    return options


def _starts_from_atoms(source: Run, options: Options, is_asked: bool) -> bool:
    """The kept atoms also serve where the sites cannot, since what chose those cannot be undone."""
    old, has_atoms, obstacle = source.options, source.frames["kept_atoms"].any(), ""
    if is_asked and not has_atoms:
        raise OptionError(
            f"--from-atoms needs frames of {source.path} that have kept theirs. {where_atoms_are(source)}"
        )
    if options.displacement_threshold < old.displacement_threshold:
        obstacle = (
            f"{source.path} holds only atoms displaced beyond {old.displacement_threshold} NN, "
            "so displacement_threshold can be raised but not lowered."
        )
    elif options.lattice_types != old.lattice_types or options.structure not in (None, *source.frames["structure"]):
        obstacle = f"structure and lattice_types were fixed when {source.path} was written. Leave them out."
    elif not have_sites(source.frames).any():
        obstacle = f"{source.path} holds no marked sites (sites_every was 0), so loops cannot be found again."
    if obstacle and not has_atoms:
        raise OptionError(obstacle)
    if obstacle and not is_asked:
        print("lmp-savib: note: The stored sites cannot serve these options, so the kept atoms do.", file=sys.stderr)
    return is_asked or bool(obstacle)


def _size(path: str) -> int:
    return os.path.getsize(path) if os.path.isfile(path) else 0


def _same_file(one: str, other: str) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
