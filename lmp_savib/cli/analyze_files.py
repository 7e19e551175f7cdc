"""Analyses the frames of atom files for ``lmp-savib analyze``, and records them as a run."""

import sys
from collections.abc import Iterator
from dataclasses import replace

from lmp_savib.analysis import warm_up
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError
from lmp_savib.frame import Frame, failed_frame
from lmp_savib.io.kept_atoms.choice import KeptFrames
from lmp_savib.io.kept_atoms.encode import with_atoms
from lmp_savib.io.readers.failures import Failures
from lmp_savib.io.readers.read import AnyPath
from lmp_savib.io.readers.seams import with_seam_flag
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from lmp_savib.tracking.metal import element_of
from lmp_savib.tracking.start import missing_start_advice

from .dose_flags import FrameDoses, warn_about_dose
from .start_flag import StartingState

# A frame with its file, and the options with the element that the file names
Analysed = tuple[AnyPath, Frame, Options]


def record_frames(
    frames: Iterator[Analysed], start: StartingState, doses: FrameDoses, recorder: Recorder
) -> Iterator[Frame]:
    """Record each frame with its dose, and yield it as recorded, with its index and the ids of its loops."""
    count = 0  # the frames that have taken a value from the lists of doses
    first = None
    for path, frame, options in frames:
        is_start = start.recognise(path, frame)
        if is_start and start.is_extra:
            options = doses.options_at_start(options)
        else:
            options = doses.options_at(options, count)
            count += 1
            if count == 1:
                warn_about_dose(options)
        frame = recorder.record(frame, replace(options, start=is_start))
        if first is None:
            first = frame
        yield frame
    doses.check_count(count)
    if first is not None and count > 1 and not recorder.timeline.has_start:
        print(f"lmp-savib: note: {missing_start_advice(first, 'files')[0]}", file=sys.stderr)


def analyze_series(series: Iterator[tuple[AnyPath, Atoms]], options: Options, failures: Failures) -> Iterator[Analysed]:
    """Analyse each frame of a series, and yield it with its file and its options.

    A frame that cannot be read or holds no crystal is yielded as failed, as long as any other frame can be analysed.
    """
    warm_up.compile_on_cores()
    analysis = Analysis(prepare=warm_up.compile_on_cores)
    kept_frames = KeptFrames(options)

    def kept_if_due(frame: Frame, atoms: Atoms) -> Frame:
        """Return the frame, with its atoms if it is one that keeps them."""
        is_kept = kept_frames.is_on(options) and kept_frames.wants(frame, failures.frames_so_far, options)
        return with_atoms(frame, atoms, Ranks()) if is_kept else frame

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
        yield from ((*failed, options) for failed in failures.release_before(frame))
        yield path, frame, options
    yield from ((*failed, options) for failed in failures.release())
