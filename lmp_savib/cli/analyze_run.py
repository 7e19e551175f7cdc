"""Analyses the frames of a run file again for ``lmp-savib analyze``.

Usually only the loop stage is repeated, on the stored sites. With ``--from-atoms``, or where the sites cannot serve the
options, the whole analysis is repeated on the atoms that the run has kept.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from lmp_savib.analysis import warm_up
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.errors import NoCrystalError, OptionError, SavibWarning
from lmp_savib.frame import Frame, failed_frame, have_sites, without_atoms
from lmp_savib.frame.atom_tables import ATOM_FIELDS
from lmp_savib.frame.flags import flagged
from lmp_savib.io.kept_atoms.choice import is_due
from lmp_savib.io.kept_atoms.decode import as_atoms
from lmp_savib.io.readers.read import Progress
from lmp_savib.io.run_file.reader import Run, where_atoms_are, whole_frame
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from lmp_savib.options import Options
from lmp_savib.tracking.dose import check_dose_options
from lmp_savib.tracking.redose import redosed

from .dose_flags import FrameDoses

# The fields of a frame that its atoms cannot give, and that are copied from the stored frame
_HISTORY = (
    "trial", "step", "source_time", "time", "wall_time", "start", "source_cascades", "source_dose", "cascades",
    "dose_model", "pka_energy", "damage_energy", "displacement_energy", "arc_b", "arc_c", "dpa", "arc_dpa",
    "potential_energy", "user_values", *ATOM_FIELDS,
)  # fmt: skip


class _KeptAtomsAnalysis:
    """This analysis takes the kept frames of one run in turn, and repeats every stage on their atoms."""

    def __init__(self, source: Run, options: Options) -> None:
        self._source = source
        self._options = options
        self._trial = -1  # of the last frame; each trial starts a new analysis
        warm_up.compile_on_cores()

    def frame(self, place: int, stored: Frame) -> Frame:
        """Return ``source[place]`` analysed from its atoms, with the time, dose and other history of ``stored``."""
        if stored.trial != self._trial:
            self._trial = stored.trial
            self._analysis = Analysis(prepare=warm_up.compile_on_cores)
        try:
            frame = self._analysis.frame(as_atoms(self._source.atoms(place), stored), self._options)
        except NoCrystalError as error:
            frame = failed_frame(stored.step, stored.source_time, str(error))
        if stored.hot and frame.status == "ok":  # the job knew the velocities, which are not kept
            frame = flagged(replace(frame, status="hot"), "hot")
        if np.isfinite(stored.drift).all() and stored.status != "failed":  # the job followed the drift in all frames
            frame = replace(frame, drift=stored.drift)
        return replace(frame, **{name: getattr(stored, name) for name in _HISTORY})


def merged_options(source: Run, given: dict[str, Any]) -> Options:
    """Return the run's own options, overridden by the ``given`` ones. Those that suit only one job are reset."""
    defaults: dict[str, Any] = {option.name: option.default for option in fields(Options)}
    not_inherited = {name: defaults[name] for name in ("overwrite", "sites_every", "backend", "keep_atoms")}
    options = replace(source.options, **(not_inherited | given))
    if "trial" in given:
        raise OptionError(f"The frames of {source.path} keep their trials. Leave out --trial.")
    check_dose_options(options)
    return options


def needs_kept_atoms(source: Run, options: Options, is_asked: bool) -> bool:
    """Return whether to start from the kept atoms: if the user asks for that, or the stored sites cannot serve.

    Raise an error if the atoms are needed and the run has kept none.
    """
    has_atoms = source.frames["kept_atoms"].any()
    if is_asked and not has_atoms:
        raise OptionError(
            f"--from-atoms needs frames of {source.path} that have kept theirs. {where_atoms_are(source)}"
        )
    obstacle = _why_sites_cannot_serve(source, options)
    if obstacle and not has_atoms:
        raise OptionError(obstacle)
    if obstacle and not is_asked:
        print("lmp-savib: note: The stored sites cannot serve these options, so the kept atoms do.", file=sys.stderr)
    return is_asked or bool(obstacle)


def _why_sites_cannot_serve(source: Run, options: Options) -> str:
    """Return the reason why a run's stored sites cannot be used with these options, or "" if they can."""
    old = source.options
    if options.displacement_threshold < old.displacement_threshold:
        return (
            f"{source.path} holds only atoms displaced beyond {old.displacement_threshold} NN, "
            "so displacement_threshold can be raised but not lowered."
        )
    if options.lattice_types != old.lattice_types or options.structure not in (None, *source.frames["structure"]):
        return f"structure and lattice_types were fixed when {source.path} was written. Leave them out."
    if not have_sites(source.frames).any():
        return f"{source.path} holds no marked sites (sites_every was 0), so loops cannot be found again."
    return ""


def reanalyze_run(
    source: Run, options: Options, given: dict[str, Any], listed: FrameDoses, progress: Progress, from_atoms: bool
) -> Iterator[Frame]:
    """Yield the frames of a run, analysed again from their atoms or their sites, with their doses worked out anew.

    ``given`` holds the options that the user has set. Kept atoms stay with their frames, unless a given ``atoms_every``
    thins them out.
    """
    frames = source.frames
    of_atoms = _KeptAtomsAnalysis(source, options) if from_atoms else None
    usable = frames["kept_atoms"] > 0 if of_atoms else have_sites(frames)
    if left_out := np.count_nonzero(~usable):
        needed = "kept atoms" if of_atoms else "stored sites"
        message = f"Frames without {needed} are left out: {left_out} of {len(source)}."
        warnings.warn(message, SavibWarning, stacklevel=1)
    listed.check_count(len(frames))
    doses = redosed(frames, [job["options"] for job in source.jobs], options, given, listed.lists)
    for place, dose in enumerate(doses):  # the frames that are left out have their part in the dose
        if usable[place]:
            stored = replace(whole_frame(source, place), **dose)
            frame = of_atoms.frame(place, stored) if of_atoms else reanalyze(stored, options)
            yield without_atoms(frame) if "atoms_every" in given and not is_due(stored.index, options) else frame
        progress(place + 1)
