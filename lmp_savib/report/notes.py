"""What a reader must know before trusting the plots."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmp_savib.frame.counting import STAND_IN_NOTE, counting_note
from lmp_savib.frame.flags import cast_doubt
from lmp_savib.tracking.dose import missing_dose_advice
from lmp_savib.tracking.start import HOW_TO_MARK, NO_START, UNKNOWN_WITHOUT, start_of

from .axis import DOSE, ENERGY, FRAME, STEP, TIME
from .phrases import cascade_notes, counted
from .trials import OLD_COUNT, Trial, Trials

COMPARED_OPTIONS: tuple[str, ...] = (
    *("displacement_threshold", "cluster_reach", "vacancy_reach", "axial_reach", "min_loop_size"),
    *("damage_energy", "displacement_energy", "tem_diameter", "tem_visible_fraction", "tem_g", "tem_beam"),
)


def caveats(everyone: Sequence[Trial], trials: Trials | None, include_hot: bool) -> list[str]:
    """``trials`` are those of ``everyone`` that have a usable frame."""
    notes = list(_about_frames(everyone, include_hot))
    if trials:
        notes = [
            *_about_counting(trials),
            *_about_axis(trials),
            *_about_start(trials),
            *_about_interiors(trials),
            *cascade_notes(trials.cascades),
            *dict.fromkeys(
                note for group in trials.groups.values() for note in (*_about_mean(group), *_about_settings(group))
            ),
            *notes,
        ]
        if not trials.has_loops:
            notes.append("No usable frame has a loop, so there is nothing to plot about loops.")
        if trials.structures == ["bcc"] and trials.element is None:
            notes.append("If this is tungsten, add --element W for its diffusivity and the TGS and TEM measurements.")
    return notes


def _about_frames(everyone: Sequence[Trial], include_hot: bool) -> Iterator[str]:
    frames = np.concatenate([trial.frames[["status", "note", "flags"]] for trial in everyone])
    hot, failed = ((frames["status"] == status).sum() for status in ("hot", "failed"))
    if empty := [trial.name for trial in everyone if not len(trial.rows)]:
        yield f"There is no usable frame to plot in {', '.join(empty)}."
    if hot and include_hot:
        yield f"The plots include {counted(hot, 'hot frame')}, in which a melt counts as defects."
    elif hot:
        yield f"The plots leave out {counted(hot, 'hot frame')}; --include-hot keeps them."
    early = sum(len(trial.frames) - len(trial.rows) for trial in everyone) - hot - failed
    if early > 0:
        yield f"The plots leave out {counted(early, 'frame')} from the first moments of a cascade."
    if failed:
        yield f"The plots leave out {counted(failed, 'failed frame')}."
    if doubtful := ((frames["status"] == "ok") & cast_doubt(frames)).sum():
        yield f"The plots include {counted(doubtful, 'flagged frame')}; the report lists the reasons."
    if unexplained := (np.char.find(frames["flags"], "unexplained") >= 0).sum():
        yield f"In {counted(unexplained, 'frame')} a region of unknown structure is left out of the counts."
    if gassy := (np.char.find(frames["flags"], "gas") >= 0).sum():
        yield f"In {counted(gassy, 'frame')} gas atoms are left out of the counts."
    if guessed := (np.char.find(frames["flags"], "fresh_crystal") >= 0).sum():
        yield f"{counted(guessed, 'trial')} began where a crystal looked fresh; the option trial says so exactly."
    if unlined := sum(int(np.isnan(trial.values["dislocation_density"]).sum()) for trial in everyone):
        yield f"In {counted(unlined, 'frame')} from an earlier release, only loops are known, and no other lines."
        yield STAND_IN_NOTE


def _about_counting(trials: Trials) -> Iterator[str]:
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
            doses = trial.values[DOSE.column]
            if doses[0] == 0 and (before := trial.values["interstitials"][0]):
                yield f"{trial.name}: the curves include {counted(before, 'interstitial')} from before any dose."
            if missing := np.isnan(doses).sum():
                yield f"{trial.name}: the plots leave out {counted(missing, 'frame')} without a dose."
            if (np.diff(doses[np.isfinite(doses)]) < 0).any():
                yield f"{trial.name}: the dose falls at times, so the curves do not follow the order of the frames."


def _about_start(trials: Trials) -> Iterator[str]:
    usable = [(trial, trial.frames[trial.frames["status"] != "failed"]) for trial in trials.members]
    without = [trial for trial, rows in usable if len(rows) > 1 and start_of(rows) == NO_START]
    if without and trials.axis != ENERGY:  # against which none of these is plotted
        remedy = HOW_TO_MARK["files" if without[0].run.provenance.get("source") == "analyze" else "input"]
        where = counted(len(without), "trial")
        absorption = ", as is what the grain boundaries took" * trials.has_grains
        yield f"In {where} there is no starting state, so {UNKNOWN_WITHOUT} are unknown{absorption}. {remedy}"


def _about_interiors(trials: Trials) -> Iterator[str]:
    if trials.has_grains:
        shares = np.concatenate([trial.values["interior_share"] for trial in trials.members])
        extent = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max())))
        yield (
            f"Defects cannot be seen close to a grain boundary. Counts, concentrations and densities are of the "
            f"grains' interiors, which hold {extent} of the atoms; dose and swelling are of the whole box."
        )


def _about_mean(trials: Trials) -> Iterator[str]:
    if len(trials.members) == 1:
        return
    axis, shared = trials.axis, trials.shared
    if not len(shared):
        yield f"The trials share no range of {axis.name}, so there is no mean; each is drawn alone."
    elif shared[-1] < 0.99 * trials.end:
        yield f"The mean ends with the shortest trial, at {axis.place(shared[-1])}; thin lines show the longer ones."


def _about_settings(trials: Trials) -> Iterator[str]:
    """A resumed job may have had other options than the one before it."""
    jobs = [job["options"] for trial in trials.members for job in trial.run.jobs]
    values = {name: {getattr(options, name) for options in jobs} for name in COMPARED_OPTIONS}
    if trials.axis != ENERGY:
        values["pka_energy"] = {options.pka_energy for options in jobs}
    if differing := [name for name, found in values.items() if len(found) > 1]:
        yield f"The jobs differ in {', '.join(differing)}, yet are plotted as one experiment."
