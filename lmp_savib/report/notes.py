"""This module writes the notes on what a reader must know before trusting the plots."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmp_savib.frame.counting import STAND_IN_NOTE, counting_note
from lmp_savib.frame.flags import cast_doubt
from lmp_savib.tracking.dose import missing_dose_advice
from lmp_savib.tracking.start import HOW_TO_MARK, NO_START, UNKNOWN_WITHOUT, start_of

from .axis import DOSE, ENERGY, FRAME, STEP, TIME
from .one_trial import Trial
from .phrases import cascade_notes, counted
from .trials import OLD_COUNT, Trials

NEARLY_WHOLE_RANGE = 0.99  # of the longest trial; a mean that reaches so far is not said to end early
# Runs that differ in one of these options are not strictly comparable.
COMPARED_OPTIONS: tuple[str, ...] = (
    *("displacement_threshold", "cluster_reach", "vacancy_reach", "axial_reach", "min_loop_size"),
    *("damage_energy", "displacement_energy", "tem_diameter", "tem_visible_fraction", "tem_g", "tem_beam"),
)


def caveats(all_trials: Sequence[Trial], trials: Trials | None, include_hot: bool) -> list[str]:
    """Return all notes for a report. ``trials`` are those of ``all_trials`` that have a usable frame, or None."""
    about_frames = list(_about_frames(all_trials, include_hot))
    if not trials:
        return about_frames
    about_groups = [note for group in trials.groups.values() for note in (*_about_mean(group), *_about_settings(group))]
    notes = [
        *_about_counting(trials),
        *_about_axis(trials),
        *_about_start(trials),
        *_about_interiors(trials),
        *cascade_notes(trials.cascades),
        *dict.fromkeys(about_groups),
        *about_frames,
    ]
    if not trials.has_loops:
        notes.append("No usable frame has a loop, so there is nothing to plot about loops.")
    if trials.structures == ["bcc"] and trials.element is None:
        notes.append("If this is tungsten, add --element W for its diffusivity and the TGS and TEM measurements.")
    return notes


def _about_frames(all_trials: Sequence[Trial], include_hot: bool) -> Iterator[str]:
    """Yield notes on the frames that the plots leave out, and on those that they include despite a flag."""
    frames = np.concatenate([trial.frames[["status", "note", "flags"]] for trial in all_trials])
    hot, failed = ((frames["status"] == status).sum() for status in ("hot", "failed"))
    if empty := [trial.name for trial in all_trials if not len(trial.rows)]:
        yield f"There is no usable frame to plot in {', '.join(empty)}."
    if hot and include_hot:
        yield f"The plots include {counted(hot, 'hot frame')}, in which a melt counts as defects."
    elif hot:
        yield f"The plots leave out {counted(hot, 'hot frame')}; --include-hot keeps them."
    early = sum(len(trial.frames) - len(trial.rows) for trial in all_trials) - hot - failed
    if early > 0:
        yield f"The plots leave out {counted(early, 'frame')} from the first moments of a cascade."
    if failed:
        yield f"The plots leave out {counted(failed, 'failed frame')}."
    if doubtful := ((frames["status"] == "ok") & cast_doubt(frames)).sum():
        yield f"The plots include {counted(doubtful, 'flagged frame')}; the report lists the reasons."
    if unexplained := _count_flagged(frames, "unexplained"):
        yield f"In {counted(unexplained, 'frame')} a region of unknown structure is left out of the counts."
    if with_gas := _count_flagged(frames, "gas"):
        yield f"In {counted(with_gas, 'frame')} gas atoms are left out of the counts."
    if guessed := _count_flagged(frames, "fresh_crystal"):
        yield f"{counted(guessed, 'trial')} began where a crystal looked fresh; the option trial says so exactly."
    if without_lines := sum(int(np.isnan(trial.values["dislocation_density"]).sum()) for trial in all_trials):
        yield f"In {counted(without_lines, 'frame')} from an earlier release, only loops are known, and no other lines."
        yield STAND_IN_NOTE


def _count_flagged(frames: np.ndarray, flag: str) -> int:
    """Count the frames that have this flag."""
    return int((np.char.find(frames["flags"], flag) >= 0).sum())


def _about_counting(trials: Trials) -> Iterator[str]:
    """Yield notes if the way of counting defects changes within a trial, or differs between trials."""
    marks = f'The plots mark the earlier frames "{OLD_COUNT}".'
    for trial in trials.members:
        if changes := trial.run.counting_changes:
            yield f"{trial.name}: {counting_note(changes)} {marks}"
    if old := [trial for trial in trials.members if trial.values["counting"].max() < trials.latest_counting]:
        new = next(trial for trial in trials.members if trial.values["counting"].max() == trials.latest_counting)
        first = new.values["frame"][new.values["counting"].argmax()]
        names = ", ".join(trial.name for trial in old)
        yield f"Defects are counted in a newer way in {new.name}, from frame {first:,} on, than in {names}. {marks}"


def _about_axis(trials: Trials) -> Iterator[str]:
    """Yield notes on why the plots are not against dose or, if they are, on any flaw in the doses."""
    if trials.shown_axis not in (DOSE, TIME, STEP, FRAME) or trials.is_axis_given or trials.study == "deformation":
        return
    instead = f"The plots are against {trials.axis.name} instead."
    without = [trial for trial in trials.members if not len(trial.points(DOSE)[0])]
    if without:
        names = ", ".join(trial.name for trial in without)
        live = without[0].run.provenance.get("source") != "analyze"
        yield f"There is no dose in {names}. {instead} {missing_dose_advice(without[0].options, live=live)}"
    elif trials.axis != DOSE:
        yield f"A trial holds a single cascade or a single dose. {instead}"
    else:
        for trial in trials.members:
            yield from _about_doses(trial)


def _about_doses(trial: Trial) -> Iterator[str]:
    """Yield notes if a trial has damage before any dose, frames without a dose, or a dose that falls."""
    doses = trial.values[DOSE.column]
    if doses[0] == 0 and (before := trial.values["interstitials"][0]):
        yield f"{trial.name}: the curves include {counted(before, 'interstitial')} from before any dose."
    if missing := np.isnan(doses).sum():
        yield f"{trial.name}: the plots leave out {counted(missing, 'frame')} without a dose."
    if (np.diff(doses[np.isfinite(doses)]) < 0).any():
        yield f"{trial.name}: the dose falls at times, so the curves do not follow the order of the frames."


def _about_start(trials: Trials) -> Iterator[str]:
    """Yield a note if some trials have no starting state, with what is then unknown and how to mark one."""
    usable = [(trial, trial.frames[trial.frames["status"] != "failed"]) for trial in trials.members]
    without = [trial for trial, rows in usable if len(rows) > 1 and start_of(rows) == NO_START]
    if without and trials.axis != ENERGY:  # an energy sweep plots nothing that needs a starting state
        remedy = HOW_TO_MARK["files" if without[0].run.provenance.get("source") == "analyze" else "input"]
        where = counted(len(without), "trial")
        absorption = ", as is what the grain boundaries took" if trials.has_grains else ""
        yield f"In {where} there is no starting state, so {UNKNOWN_WITHOUT} are unknown{absorption}. {remedy}"


def _about_interiors(trials: Trials) -> Iterator[str]:
    """Yield a note on the share of a polycrystal in which defects can be seen."""
    if trials.has_grains:
        shares = np.concatenate([trial.values["interior_share"] for trial in trials.members])
        extent = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max())))
        yield (
            f"Defects cannot be seen close to a grain boundary. Counts, concentrations and densities are of the "
            f"grains' interiors, which hold {extent} of the atoms; dose and swelling are of the whole box."
        )


def _about_mean(trials: Trials) -> Iterator[str]:
    """Yield a note if the trials' mean covers less of the axis than the longest trial does."""
    if len(trials.members) == 1:
        return
    axis, shared = trials.axis, trials.shared
    if not len(shared):
        yield f"The trials share no range of {axis.name}, so there is no mean; each is drawn alone."
    elif shared[-1] < NEARLY_WHOLE_RANGE * trials.end:
        yield f"The mean ends with the shortest trial, at {axis.place(shared[-1])}; thin lines show the longer ones."


def _about_settings(trials: Trials) -> Iterator[str]:
    """Yield a note if the jobs differ in their options. Even one trial may have been resumed with other options."""
    jobs = [job["options"] for trial in trials.members for job in trial.run.jobs]
    values = {name: {getattr(options, name) for options in jobs} for name in COMPARED_OPTIONS}
    if trials.axis != ENERGY:
        values["pka_energy"] = {options.pka_energy for options in jobs}
    if differing := [name for name, found in values.items() if len(found) > 1]:
        yield f"The jobs differ in {', '.join(differing)}, yet are plotted as one experiment."
