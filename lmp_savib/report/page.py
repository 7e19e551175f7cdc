"""Assembles the HTML page. Whatever is not built by ``tag`` is escaped, so users' text stays text."""

import base64
import html
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources

import numpy as np

from lmp_savib._version import __version__
from lmp_savib.frame.flags import cast_doubt
from lmp_savib.observables import measurements as data

from .axis import DOSE, ENERGY, FLUENCE
from .drawing import family_colours
from .figures import render
from .lives import FATES, fates_of
from .micrographs import micrographs
from .output import PAGE_START
from .panels import Panel
from .phrases import counted, fit_sentences, means_table, printable, progress, with_error
from .trials import Trial, Trials
from .view_3d import scene, shown_trials

LISTED_LOOPS = 10
LISTED_REASONS = 50
TILES = (  # observable, label, scale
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
DOSE_WORDS = {
    "nrt": "Norgett-Robinson-Torrens (NRT), from the PKA energy",
    "nrt_lindhard": "Norgett-Robinson-Torrens (NRT), from the Lindhard damage energy",
    "user": "as the run gave it",
}
CREDIT = (
    f"Made by lmp-savib {__version__}. Method: U. Bhardwaj, Savi-Bhransha: Graph-Theoretic Dislocation-Loop "
    "Characterization in Crystals, arXiv:2607.29328."
)


class Markup(str):
    """HTML that is safe as it stands."""


def tag(name: str, *children: object, **attributes: str) -> Markup:
    """``name`` may carry a class, as in ``"p.lead"``."""
    name, _, style = name.partition(".")
    attributes |= {"class": style} if style else {}
    opening = "".join([name, *(f' {key}="{html.escape(value)}"' for key, value in attributes.items())])
    inside = "".join(child if isinstance(child, Markup) else html.escape(printable(str(child))) for child in children)
    return Markup(f"<{opening}>" if name == "img" else f"<{opening}>{inside}</{name}>")


def page(
    title: str, everyone: Sequence[Trial], trials: Trials | None, panels: Sequence[Panel], notes: list[str]
) -> str:
    body = [tag("header", tag("h1", title), tag("p.lead", _subtitle(everyone, trials)))]
    if notes:
        body.append(tag("ul.notes", *(tag("li", note) for note in notes)))
    if trials:
        tiles, cascades, tgs = (
            [part for name, group in trials.groups.items() for part in section(name, group)]
            for section in (_tiles, _cascades, _tgs)
        )
        view, plots = _viewer(trials), _plots(trials, panels)
        body += {"sweep": [*cascades, plots, view], "dose": [*tiles, view, plots, *cascades]}.get(
            trials.study, [*tiles, plots, view, *cascades]
        )
        body += [*_micrographs(trials), *_experiment(trials), *tgs, *_largest_loops(trials), *_lives(trials)]
    body += [*_flagged_frames(everyone), _runs(everyone), tag("footer", CREDIT)]
    head = [
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        tag("title", title),
        tag("style", _asset("report.css")),
    ]
    return "\n".join([PAGE_START, *head, "</head>", "<body>", "<main>", *body, "</main>", "</body>", "</html>", ""])


def _asset(name: str) -> Markup:
    return Markup(resources.files(__package__).joinpath(name).read_text(encoding="utf-8"))


def _section(title: str, lead: str, *children: Markup) -> Markup:
    return tag("section", tag("h2", title), tag("p.lead", lead), *children)


def _table(titles: Sequence[str], rows: Iterable[Iterable[object]]) -> Markup:
    head = tag("tr", *(tag("th", title) for title in titles))
    return tag("div.scroll", tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows)))


def _number(value: float, sigma: float = np.nan) -> str:
    if not np.isfinite(value):
        return "–"
    decimals = 0 if value % 1 == 0 and not sigma % 1 > 0 else max(2 - int(np.floor(np.log10(abs(value) or 1))), 0)
    return f"{value:,.{decimals}f}" + (f" ± {sigma:,.{decimals}f}" if np.isfinite(sigma) else "")


def _subtitle(everyone: Sequence[Trial], trials: Trials | None) -> str:
    words = [counted(len(everyone), "trial"), counted(sum(len(trial.run) for trial in everyone), "frame")]
    if trials:
        structures = " and ".join(name.upper() for name in trials.structures)
        words.insert(0, f"{structures} {trials.element or ''}".strip())
        if len(everyone) == 1:
            last = everyone[0].frames[everyone[0].rows[-1]]
            words[1:] = [counted(last["atoms"], "atom"), words[-1], *progress(last)]
    return " · ".join(words)


def _tiles(group: str, trials: Trials) -> Iterator[Markup]:
    if not len(trials.shared):
        return
    tiles = []
    shown = SURFACE_TILES * (trials.study == "foil") + TILES
    for name, label, scale in shown + GRAIN_TILES * trials.has_grains + ORDER_TILES * trials.has_order:
        end = trials.curve(name, trials.shared[-1:])
        if np.isfinite(end.mean[0]):
            tiles.append(tag("div", tag("b", _number(end.mean[0] * scale, end.sigma[0] * scale)), label))
    place = f"{f'{group}, at' if group else 'At'} {trials.axis.place(trials.shared[-1])}"
    yield tag("p.lead", place + (", mean ± 1σ over trials" if len(trials.members) > 1 else ""))
    yield tag("div.tiles", *tiles)


def _viewer(trials: Trials) -> Markup:
    # No "<" may reach the script block: "</script>" or "<!--" in a title would end or swallow it.
    content = json.dumps(scene(trials.members, family_colours(trials)), separators=(",", ":")).replace("<", "\\u003c")
    return _section(
        "The dislocations in the box",
        "Drag or use the arrow keys to turn the box, and point at a loop for its details. Thick lines are network."
        + " Each grain's id stands at its centre." * trials.has_grains
        + _left_out(trials.members),
        _asset("viewer.html"),
        tag("script", Markup(content), type="application/json", id="scene"),
        tag("script", _asset("viewer.js")),
    )


def _left_out(trials: Sequence[Trial]) -> str:
    shown = len(shown_trials(trials))
    return f" {shown} of the {len(trials):,} trials are shown." * (shown < len(trials))


def _plots(trials: Trials, panels: Sequence[Panel]) -> Markup:
    figures = []
    for panel in panels:
        source = "data:image/svg+xml;base64," + base64.b64encode(render(trials, [panel], "svg")).decode()
        image = tag("img", src=source, alt=panel.title)
        wide = len(trials.groups) > 1 and not panel.has_curves
        figures.append(
            tag("figure.wide" if wide else "figure", tag("h3", panel.title), image, tag("figcaption", panel.caption))
        )
    models = [
        words for name, words in DOSE_WORDS.items() if any(name in t.frames["dose_model"] for t in trials.members)
    ]
    lead = {
        DOSE: f"The dose is {' and '.join(models)}. Where several frames share a dose, the last one stands for it. ",
        FLUENCE: "The fluence takes each counted cascade for one ion. ",
        ENERGY: "Each trial counts with its last frame. ",
    }.get(trials.shown_axis, "")
    if len(trials.groups) > 1:
        lead += "Curves are the mean and ±1σ of each group's trials; bars and boxes pool their loops."
    elif len(trials.members) > 1:
        lead += f"Curves are the mean and ±1σ of {len(trials.members)} trials; bars and boxes pool their loops."
    return _section(f"Damage against {trials.shown_axis.name}", lead, tag("div.panels", *figures))


def _micrographs(trials: Trials) -> Iterator[Markup]:
    if found := micrographs(trials.members):
        sources = {title: "data:image/png;base64," + base64.b64encode(png).decode() for title, png in found.pictures}
        figures = [
            tag("figure", tag("h3", title), tag("img", src=source, alt=title)) for title, source in sources.items()
        ]
        yield _section("Simulated TEM images", found.lead, tag("div.panels", *figures))


def _experiment(trials: Trials) -> Iterator[Markup]:
    if trials.element != data.MEASURED_ELEMENT or trials.axis != DOSE:
        return
    rows = []
    for words, name, dose, scale, measured, source in data.COMPARISON:
        ours = [group.curve(name, np.array([dose])) for group in trials.groups.values()]
        values = [_number(each.mean[0] * scale, each.sigma[0] * scale) for each in ours]
        rows.append([words, f"{dose:g}", *values, measured, source])
    titles = ["Observable", "Dose (dpa)", *(name or "Here" for name in trials.groups), "Experiment", "Source"]
    lead = "As in the paper, for self-ion irradiation at room temperature. A dash is a dose not reached, or no loop."
    yield _section("Beside experiment", lead, _table(titles, rows))


def _tgs(group: str, trials: Trials) -> Iterator[Markup]:
    if trials.element != data.MEASURED_ELEMENT or trials.study != "dose":
        return
    reached = trials.shared.max(initial=0) * (trials.axis == DOSE) >= data.TGS_DOSE
    columns = [[f"{dose:g}" for dose in data.TGS_DOSE]]
    for name, measured, scale in (
        ("tgs_concentration", data.TGS_CONCENTRATION, 1e3),
        ("tgs_diffusivity", data.TGS_DIFFUSIVITY, 1e5),
    ):
        ours = trials.curve(name, np.where(reached, data.TGS_DOSE, -1))
        columns += [
            [f"{value:.3f}" for value in measured * scale],
            list(map(_number, ours.mean * scale, ours.sigma * scale)),
        ]
    titles = [
        "Dose (dpa)",
        "TGS defects (10⁻³)",
        "Counted here (10⁻³)",
        "TGS (10⁻⁵ m²/s)",
        "Predicted here (10⁻⁵ m²/s)",
    ]
    yield _section(
        "Beside the TGS measurements" + f": {group}" * bool(group),
        "Transient grating spectroscopy of tungsten at room temperature, by Reza et al. 2020. "
        f"The count is tgs_defects per {'interior ' * trials.has_grains}atom, interpolated to each dose; "
        "a dash marks one that it does not cover.",
        _table(titles, zip(*columns, strict=True)),
    )


def _largest_loops(trials: Trials) -> Iterator[Markup]:
    loops = [(trial, loop) for trial in trials.members for loop in trial.run[int(trial.rows[-1])].loops[:LISTED_LOOPS]]
    rows = [
        [
            trial.name,
            *(loop[name] for name in ("id", "kind", "size", "burgers_family", "habit_family", "mobility")),
            f"{loop['diameter'] / 10:.2f}",
            f"{loop['edge_fraction']:.2f}",
            *[loop["grain"], _number(loop["grain_boundary_distance"] / 10)] * trials.has_grains,
        ]
        for trial, loop in sorted(loops, key=lambda pair: -pair[1]["size"])[:LISTED_LOOPS]
    ]
    titles = ["Trial", "Id", "Kind", "Defects", "Burgers vector", "Habit", "Mobility", "Diameter (nm)", "Edge fraction"]
    titles += ["Grain", "To boundary (nm)"] * trials.has_grains
    if rows:
        first = int(len(trials.members) == 1)
        table = _table(titles[first:], (row[first:] for row in rows))
        yield _section("The largest loops", "In the last usable frame.", table)


def _cascades(group: str, trials: Trials) -> Iterator[Markup]:
    if len(trials.cascades) and trials.statistics.means["cascades"].any():
        lead = " ".join(["The mean for each cascade, and its standard error.", *fit_sentences(trials.statistics)])
        yield _section("The cascades" + f": {group}" * bool(group), lead, _table(*means_table(trials.statistics.means)))


def _lives(trials: Trials) -> Iterator[Markup]:
    rows = []
    for trial, life in trials.longest_lives if trials.has_loops else ():
        fates = fates_of(life.events[life.events["id"] == life.id])
        rows.append(
            [
                *(trial.name, life.id, life.loops["burgers_family"][-1], f"{life.loops['size'].mean():.0f}"),
                len(life.loops),
                FATES[fates[-1]].replace("\n", " ") if len(fates) else "still there",
                with_error(life.diffusion * 1e9, life.diffusion_error * 1e9) or "–",
                life.note,
            ]
        )
    if any(len(life.loops) > 1 for _, life in trials.longest_lives if rows):
        titles = ["Trial", "Id", "Burgers vector", "Mean defects", "Frames", "Fate", "D (10⁻⁹ m²/s)", "Note"]
        first = int(len(trials.members) == 1)
        lead = "D is the diffusion coefficient along the Burgers vector, with its standard error."
        yield _section("The longest lives", lead, _table(titles[first:], (row[first:] for row in rows)))


def _flagged_frames(everyone: Sequence[Trial]) -> Iterator[Markup]:
    reasons: dict[tuple[str, str, str], list[int]] = {}
    for trial in everyone:
        frames = trial.frames
        for frame in frames[(frames["status"] != "ok") | cast_doubt(frames)]:
            reasons.setdefault((trial.name, frame["status"], frame["note"]), []).append(frame["index"])
    rows = [
        [name, status, ", ".join(map(str, found[:8])) + (f" … ({len(found):,} in all)" if found[8:] else ""), note]
        for (name, status, note), found in sorted(reasons.items(), key=lambda reason: reason[0][1] == "hot")
    ]
    if rows:
        lead = "A hot frame holds a cascade that has not settled. A failed frame has no counts."
        if rows[LISTED_REASONS:]:
            lead += f" These are {LISTED_REASONS} of {len(rows):,} reasons; lmp-savib export gives every frame's."
        yield _section("Flagged frames", lead, _table(["Trial", "Status", "Frames", "Reason"], rows[:LISTED_REASONS]))


def _runs(everyone: Sequence[Trial]) -> Markup:
    details = []
    for trial in shown_trials(everyone):
        events = Counter(trial.run.table("events")["event"].tolist()).most_common()
        facts = {
            "file": trial.run.path.name,
            "frames": f"{len(trial.run):,}, of which {len(trial.rows):,} are usable",
            "loop events": ", ".join(f"{count:,} {event.replace('_', ' ')}" for event, count in events) or "none",
            **trial.run.provenance,
            **{name: value for name, value in trial.options.to_dict().items() if value not in (None, (), "")},
        }
        details.append(tag("details", tag("summary", trial.name), _table(["Item", "Value"], facts.items())))
    return _section("Trials", "Where each trial came from, and its options." + _left_out(everyone), *details)
