"""This module makes the tiles and tables of the report's page.

A function that yields its section yields nothing if there is nothing to show. ``group`` is the name of the trials'
group, and is empty if they have none.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from lmp_savib.frame.flags import cast_doubt
from lmp_savib.observables import measurements

from .axis import DOSE
from .lives import FATES, fates_of
from .markup import Markup, html_section, html_table, tag
from .one_trial import Trial
from .phrases import fit_sentences, means_table, with_error
from .trials import Trials
from .view_3d import note_on_shown_trials, shown_trials

LISTED_LOOPS = 10  # the largest ones; lmp-savib export gives all
LISTED_REASONS = 50  # for flagging frames; a long run may have thousands
LISTED_FRAMES = 8  # for each of those reasons, so that the list fits in a table's cell

# A tile shows one number at the top of the page. Each is given by its series, its label, and the factor to its unit.
TILES = (
    ("open_vacancies", "open vacancies", 1),
    ("lone_interstitials", "lone interstitials", 1),
    ("tgs_defects", "defects for TGS", 1),
    ("loops", "loops", 1),
    ("size_mean", "defects in the mean loop", 1),
    ("diameter_mean", "nm mean diameter", 0.1),
    ("dislocation_density", "10¹⁵ m⁻² dislocation density", 1e-15),
)
SURFACE_TILES = (
    ("sputter_yield", "atoms lost for each ion", 1),
    ("sputtered_atoms", "sputtered atoms", 1),
    ("adatoms", "adatoms", 1),
    ("surface_vacancies", "surface vacancies", 1),
)
GRAIN_TILES = (("grains", "grains", 1), ("grain_diameter_mean", "nm mean grain diameter", 0.1))
ORDER_TILES = (("antisites", "antisites", 1), ("long_range_order", "long-range order", 1))


def tiles(group: str, trials: Trials) -> Iterator[Markup]:
    """Yield the main numbers at the last place that all trials reached, after a sentence that names the place."""
    if not len(trials.shared):
        return
    listed = [*SURFACE_TILES, *TILES] if trials.study == "foil" else [*TILES]
    if trials.has_grains:
        listed += GRAIN_TILES
    if trials.has_order:
        listed += ORDER_TILES
    shown = []
    for name, label, scale in listed:
        end = trials.curve(name, trials.shared[-1:])
        if np.isfinite(end.mean[0]):
            shown.append(tag("div", tag("b", _format_number(end.mean[0] * scale, end.sigma[0] * scale)), label))
    place = trials.axis.place(trials.shared[-1])
    lead = f"{group}, at {place}" if group else f"At {place}"
    yield tag("p.lead", lead + (", mean ± 1σ over trials" if len(trials.members) > 1 else ""))
    yield tag("div.tiles", *shown)


def cascade_means(group: str, trials: Trials) -> Iterator[Markup]:
    """Yield the table of the cascades' means for each PKA energy, with the fitted power laws."""
    if len(trials.cascades) and trials.statistics.means["cascades"].any():
        lead = " ".join(["The mean for each cascade, and its standard error.", *fit_sentences(trials.statistics)])
        yield html_section(_heading("The cascades", group), lead, html_table(*means_table(trials.statistics.means)))


def beside_experiment(trials: Trials) -> Iterator[Markup]:
    """Yield the paper's comparison with experiments, for tungsten that is plotted against dose."""
    if trials.element != measurements.MEASURED_ELEMENT or trials.axis != DOSE:
        return
    rows = []
    for words, name, dose, scale, measured, source in measurements.COMPARISON:
        ours = [group.curve(name, np.array([dose])) for group in trials.groups.values()]
        values = [_format_number(each.mean[0] * scale, each.sigma[0] * scale) for each in ours]
        rows.append([words, f"{dose:g}", *values, measured, source])
    titles = ["Observable", "Dose (dpa)", *(name or "Here" for name in trials.groups), "Experiment", "Source"]
    lead = "As in the paper, for self-ion irradiation at room temperature. A dash is a dose not reached, or no loop."
    yield html_section("Beside experiment", lead, html_table(titles, rows))


def beside_tgs(group: str, trials: Trials) -> Iterator[Markup]:
    """Yield the defect concentration and thermal diffusivity of tungsten, beside each of the TGS measurements."""
    if trials.element != measurements.MEASURED_ELEMENT or trials.study != "dose":
        return
    last_dose = trials.shared.max(initial=0) if trials.axis == DOSE else 0
    doses = np.where(last_dose >= measurements.TGS_DOSE, measurements.TGS_DOSE, -1)  # no trial has a value at -1
    columns = [[f"{dose:g}" for dose in measurements.TGS_DOSE]]
    for name, measured, scale in (
        ("tgs_concentration", measurements.TGS_CONCENTRATION, 1e3),
        ("tgs_diffusivity", measurements.TGS_DIFFUSIVITY, 1e5),
    ):
        ours = trials.curve(name, doses)
        columns += [
            [f"{value:.3f}" for value in measured * scale],
            list(map(_format_number, ours.mean * scale, ours.sigma * scale)),
        ]
    titles = [
        "Dose (dpa)",
        "TGS defects (10⁻³)",
        "Counted here (10⁻³)",
        "TGS (10⁻⁵ m²/s)",
        "Predicted here (10⁻⁵ m²/s)",
    ]
    yield html_section(
        _heading("Beside the TGS measurements", group),
        "Transient grating spectroscopy of tungsten at room temperature, by Reza et al. 2020. "
        f"The count is tgs_defects per {'interior atom' if trials.has_grains else 'atom'}, interpolated to each dose; "
        "a dash marks one that it does not cover.",
        html_table(titles, zip(*columns, strict=True)),
    )


def largest_loops(trials: Trials) -> Iterator[Markup]:
    """Yield the table of the largest loops in the trials' last usable frames."""
    loops = [(trial, loop) for trial in trials.members for loop in trial.run[int(trial.rows[-1])].loops[:LISTED_LOOPS]]
    if not loops:
        return
    titles = ["Trial", "Id", "Kind", "Defects", "Burgers vector", "Habit", "Mobility", "Diameter (nm)", "Edge fraction"]
    if trials.has_grains:
        titles += ["Grain", "To boundary (nm)"]
    rows = []
    for trial, loop in sorted(loops, key=lambda pair: -pair[1]["size"])[:LISTED_LOOPS]:
        row = [
            trial.name,
            *(loop[name] for name in ("id", "kind", "size", "burgers_family", "habit_family", "mobility")),
            f"{loop['diameter'] / 10:.2f}",
            f"{loop['edge_fraction']:.2f}",
        ]
        if trials.has_grains:
            row += [loop["grain"], _format_number(loop["grain_boundary_distance"] / 10)]
        rows.append(row)
    yield html_section("The largest loops", "In the last usable frame.", _table_by_trial(trials, titles, rows))


def longest_lives(trials: Trials) -> Iterator[Markup]:
    """Yield the table of the loops that lived longest, with their fates and diffusion coefficients."""
    if not (trials.has_loops and any(len(life.loops) > 1 for _, life in trials.longest_lives)):
        return
    rows: list[list[object]] = []
    for trial, life in trials.longest_lives:
        fates = fates_of(life.events[life.events["id"] == life.id])
        rows.append(
            [
                trial.name,
                life.id,
                life.loops["burgers_family"][-1],
                f"{life.loops['size'].mean():.0f}",
                len(life.loops),
                FATES[fates[-1]].replace("\n", " ") if len(fates) else "still there",
                with_error(life.diffusion * 1e9, life.diffusion_error * 1e9) or "–",
                life.note,
            ]
        )
    titles = ["Trial", "Id", "Burgers vector", "Mean defects", "Frames", "Fate", "D (10⁻⁹ m²/s)", "Note"]
    lead = "D is the diffusion coefficient along the Burgers vector, with its standard error."
    yield html_section("The longest lives", lead, _table_by_trial(trials, titles, rows))


def flagged_frames(all_trials: Sequence[Trial]) -> Iterator[Markup]:
    """Yield the table of the frames that are hot, failed or in doubt, grouped by reason. Hot ones come last."""
    reasons: dict[tuple[str, str, str], list[int]] = {}
    for trial in all_trials:
        frames = trial.frames
        for frame in frames[(frames["status"] != "ok") | cast_doubt(frames)]:
            reasons.setdefault((trial.name, frame["status"], frame["note"]), []).append(frame["index"])
    rows = [
        [name, status, _list_frames(found), note]
        for (name, status, note), found in sorted(reasons.items(), key=lambda reason: reason[0][1] == "hot")
    ]
    if rows:
        lead = "A hot frame holds a cascade that has not settled. A failed frame has no counts."
        if len(rows) > LISTED_REASONS:
            lead += f" These are {LISTED_REASONS} of {len(rows):,} reasons; lmp-savib export gives every frame's."
        yield html_section(
            "Flagged frames", lead, html_table(["Trial", "Status", "Frames", "Reason"], rows[:LISTED_REASONS])
        )


def provenance(all_trials: Sequence[Trial]) -> Markup:
    """Return the section that gives each trial's file, frames, loop events, origin and options."""
    details = []
    for trial in shown_trials(all_trials):
        events = Counter(trial.run.table("events")["event"].tolist()).most_common()
        facts = {
            "file": trial.run.path.name,
            "frames": f"{len(trial.run):,}, of which {len(trial.rows):,} are usable",
            "loop events": ", ".join(f"{count:,} {event.replace('_', ' ')}" for event, count in events) or "none",
            **trial.run.provenance,
            **{name: value for name, value in trial.options.to_dict().items() if value not in (None, (), "")},
        }
        details.append(tag("details", tag("summary", trial.name), html_table(["Item", "Value"], facts.items())))
    return html_section(
        "Trials", "Where each trial came from, and its options." + note_on_shown_trials(all_trials), *details
    )


def _heading(title: str, group: str) -> str:
    """Return a section's title, followed by the name of its group if that has one."""
    return f"{title}: {group}" if group else title


def _table_by_trial(trials: Trials, titles: Sequence[str], rows: Sequence[Sequence[object]]) -> Markup:
    """Return a table whose first column names the trial. That column is left out if there is only one trial."""
    first = 1 if len(trials.members) == 1 else 0
    return html_table(titles[first:], (row[first:] for row in rows))


def _list_frames(indices: list[int]) -> str:
    """Return the first few indices of some frames as text, with their number if there are more."""
    listed = ", ".join(map(str, indices[:LISTED_FRAMES]))
    return f"{listed} … ({len(indices):,} in all)" if len(indices) > LISTED_FRAMES else listed


def _format_number(value: float, sigma: float = np.nan) -> str:
    """Return a value with at least three digits, and ± ``sigma`` if that is known. Whole numbers get no decimals."""
    if not np.isfinite(value):
        return "–"
    are_whole = value % 1 == 0 and not sigma % 1 > 0
    decimals = 0 if are_whole else max(2 - int(np.floor(np.log10(abs(value) or 1))), 0)
    return f"{value:,.{decimals}f}" + (f" ± {sigma:,.{decimals}f}" if np.isfinite(sigma) else "")
