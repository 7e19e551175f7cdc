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

from .. import pipeline
from ..crystal.box import Atoms
from ..errors import NoCrystalError, OptionError, SavibWarning
from ..formats.failures import Failures
from ..formats.names import sort_numbered
from ..formats.read import AnyPath, Given, Progress
from ..formats.surfaces import with_seam_flag
from ..frame import Frame, have_sites
from ..history.dose import check_dose_options, dose_doubts
from ..history.material import element_of
from ..history.redose import DOSE_OPTIONS, redosed
from ..history.start import missing_start_advice
from ..options import Options
from ..ranks import Ranks
from ..store.reader import Run, is_run_file
from ..store.recorder import Recorder
from .box_flags import add_box_flags, given_box
from .dose_flags import FrameDoses, add_dose_flags
from .flags import add_option_flags, given_options
from .start_flag import Reference, add_start_flag
from .text import FramePrinter

Analysed = tuple[AnyPath, Frame, Options]  # a frame with its file, and the options with the element that it names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="dump, data, XYZ, CFG or POSCAR files, or one run file"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object for each frame, and nothing else")
    parser.add_argument("-o", "--output", metavar="OUT.h5", help="store the results in this run file")
    add_box_flags(parser)
    add_dose_flags(parser)
    add_start_flag(parser)
    add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    files, given = arguments.files, given_options(arguments)
    options = Options.from_keywords(given)
    pipeline.refuse_variables(options)
    box, doses = given_box(arguments), FrameDoses.of(arguments, given)
    if arguments.output and any(_same_file(arguments.output, name) for name in [*files, arguments.reference or ""]):
        raise OptionError(f"{arguments.output} is an input too. Give -o another name.")
    stored = [name for name in files if is_run_file(name)]
    if stored and len(files) > 1:
        raise OptionError(f"{stored[0]} is a run file, and those are analysed one at a time. Give it alone.")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(Run(stored[0])) if stored else None
        if source is not None:
            if box != Given():
                raise OptionError(f"The box was fixed when {source.path} was written. Leave out --box and --periodic.")
            if arguments.reference:
                raise OptionError(f"The frames of {source.path} keep their starting state. Leave out --start.")
            options = _options_over(source, given)
            if given.keys() & set(DOSE_OPTIONS) or doses.lists:
                _doubt_dose(doses.options(options, 0))
        if doses.lists and (ordered := sort_numbered(files)) != files:
            warnings.warn(f"The values go to the files in this order: {' '.join(ordered)}.", SavibWarning, stacklevel=1)
        provenance = {"source": "analyze", "files": " ".join(files[:100]) + " ..." * (len(files) > 100)}
        recorder = stack.enter_context(Recorder(arguments.output, options, provenance, resume=False))
        if not pipeline.is_compiled() and sys.stderr.isatty():
            print(
                "lmp-savib: compiling the analysis as it is needed, once only; up to a minute in all.", file=sys.stderr
            )
        total = sum(map(_size, files)) if source is None else len(source)
        progress = stack.enter_context(_progress_bar(total, arguments.json))
        printer = FramePrinter(arguments.json)
        if source is None:
            reference, failures = Reference(arguments.reference, files), Failures()
            series = reference.before(files, box, progress, failures.add_unreadable)
            for frame in _recorded(_from_atoms(series, options, failures), reference, doses, recorder):
                printer.add(frame)
        else:
            for frame in _from_sites(source, options, given, doses, progress):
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
    pipeline.compile_on_cores()
    analysis = pipeline.Analysis(prepare=pipeline.compile_on_cores)
    for path, atoms in series:
        if options.element is None and (atoms.masses or atoms.type_names):
            options = replace(options, element=element_of(atoms, options, Ranks()))
        try:
            frame = with_seam_flag(analysis.frame(atoms, options), atoms)
        except NoCrystalError as error:
            failures.add_no_crystal(path, atoms, error)
            continue
        finally:
            del atoms  # before the next frame takes its own memory
        yield from ((*failed, options) for failed in failures.before(frame))
        yield path, frame, options
    yield from ((*failed, options) for failed in failures.remaining())


def _from_sites(
    source: Run, options: Options, given: dict[str, Any], listed: FrameDoses, progress: Progress
) -> Iterator[Frame]:
    frames = source.frames
    usable = have_sites(frames)
    if not usable.any():
        raise OptionError(f"{source.path} holds no marked sites (sites_every was 0), so loops cannot be found again.")
    if left_out := np.count_nonzero(~usable):
        message = f"Frames without stored sites are left out: {left_out} of {len(source)}."
        warnings.warn(message, SavibWarning, stacklevel=1)
    listed.check(len(frames))
    doses = redosed(frames, [job["options"] for job in source.jobs], options, given, listed.lists)
    for place, dose in enumerate(doses):  # the frames that are left out have their part in the dose
        if usable[place]:
            yield pipeline.reanalyze(replace(source[place], **dose), options)
        progress(place + 1)


def _options_over(source: Run, given: dict[str, Any]) -> Options:
    """The run's own options with the given ones on top. What chose the stored sites cannot be undone."""
    old = source.options
    defaults: dict[str, Any] = {option.name: option.default for option in fields(Options)}
    options = replace(old, **({name: defaults[name] for name in ("overwrite", "sites_every", "backend")} | given))
    if options.displacement_threshold < old.displacement_threshold:
        raise OptionError(
            f"{source.path} holds only atoms displaced beyond {old.displacement_threshold} NN, "
            "so displacement_threshold can be raised but not lowered."
        )
    if options.lattice_types != old.lattice_types or options.structure not in (None, *source.frames["structure"]):
        raise OptionError(f"structure and lattice_types were fixed when {source.path} was written. Leave them out.")
    if "trial" in given:
        raise OptionError(f"The frames of {source.path} keep their trials. Leave out --trial.")
    check_dose_options(options)
    return options


@contextlib.contextmanager
def _progress_bar(total: int, as_json: bool) -> Iterator[Progress]:
    if not sys.stderr.isatty() or (as_json and sys.stdout.isatty()):  # there the lines themselves show progress
        yield lambda done: None
        return
    from rich import console, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Analysing", total=total or None)
        yield lambda done: bar.update(task, completed=done)


def _size(path: str) -> int:
    return os.path.getsize(path) if os.path.isfile(path) else 0


def _same_file(one: str, other: str) -> bool:
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
