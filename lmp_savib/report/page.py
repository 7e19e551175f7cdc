"""This module assembles the report's HTML page, in which all pictures, styles and scripts are embedded."""

import base64
import json
from collections.abc import Iterator, Sequence
from importlib import resources

from lmp_savib._version import __version__

from . import tables
from .axis import DOSE, ENERGY, FLUENCE
from .drawing import family_colours
from .figures import render
from .markup import Markup, html_section, tag
from .micrographs import micrographs
from .one_trial import Trial
from .output import PAGE_START
from .panels import Panel
from .phrases import counted, progress
from .trials import Trials
from .view_3d import note_on_shown_trials, view_data

DOSE_WORDS = {
    "nrt": "Norgett-Robinson-Torrens (NRT), from the PKA energy",
    "nrt_lindhard": "Norgett-Robinson-Torrens (NRT), from the Lindhard damage energy",
    "user": "as the run gave it",
}
CREDIT = (
    f"Made by lmp-savib {__version__}. Method: U. Bhardwaj, Savi-Bhransha: Graph-Theoretic Dislocation-Loop "
    "Characterization in Crystals, arXiv:2607.29328."
)


def page(
    title: str, all_trials: Sequence[Trial], trials: Trials | None, panels: Sequence[Panel], notes: list[str]
) -> str:
    """Return the whole page. ``trials`` are those of ``all_trials`` that have a usable frame, or None if none has."""
    body = [tag("header", tag("h1", title), tag("p.lead", _subtitle(all_trials, trials)))]
    if notes:
        body.append(tag("ul.notes", *(tag("li", note) for note in notes)))
    if trials:
        body += _results(trials, panels)
    body += [*tables.flagged_frames(all_trials), tables.provenance(all_trials), tag("footer", CREDIT)]
    head = [
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',  # or the browser would ask for one
        tag("title", title),
        tag("style", _packaged_file("report.css")),
    ]
    return "\n".join([PAGE_START, *head, "</head>", "<body>", "<main>", *body, "</main>", "</body>", "</html>", ""])


def _results(trials: Trials, panels: Sequence[Panel]) -> list[Markup]:
    """Return the sections that show results, beginning with those that matter most for the kind of study."""
    groups = trials.groups.items()
    tiles = [part for name, group in groups for part in tables.tiles(name, group)]
    cascades = [part for name, group in groups for part in tables.cascade_means(name, group)]
    tgs = [part for name, group in groups for part in tables.beside_tgs(name, group)]
    view = _viewer(trials)
    plots = _plots(trials, panels)
    if trials.study == "sweep":
        first = [*cascades, plots, view]
    elif trials.study == "dose":
        first = [*tiles, view, plots, *cascades]
    else:
        first = [*tiles, plots, view, *cascades]
    return [
        *first,
        *_micrographs(trials),
        *tables.beside_experiment(trials),
        *tgs,
        *tables.largest_loops(trials),
        *tables.longest_lives(trials),
    ]


def _packaged_file(name: str) -> Markup:
    """Return the text of a style sheet, script or piece of HTML that lies beside this module."""
    return Markup(resources.files(__package__).joinpath(name).read_text(encoding="utf-8"))


def _subtitle(all_trials: Sequence[Trial], trials: Trials | None) -> str:
    """Return the words under the title: the material, and how many trials there are or how far a lone one came."""
    frames = counted(sum(len(trial.run) for trial in all_trials), "frame")
    words = [counted(len(all_trials), "trial"), frames]
    if not trials:
        return " · ".join(words)
    if len(all_trials) == 1:
        last = all_trials[0].frames[all_trials[0].rows[-1]]
        words = [counted(last["atoms"], "atom"), frames, *progress(last)]
    structures = " and ".join(name.upper() for name in trials.structures)
    return " · ".join([f"{structures} {trials.element or ''}".strip(), *words])


def _viewer(trials: Trials) -> Markup:
    """Return the section with the 3D view: its canvas and controls, its data as JSON, and its script."""
    data = view_data(trials.members, family_colours(trials))
    # No "<" may reach the script block: "</script>" or "<!--" in a title would end or swallow it.
    content = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return html_section(
        "The dislocations in the box",
        "Drag or use the arrow keys to turn the box, and point at a loop for its details. Thick lines are network."
        + (" Each grain's id stands at its centre." if trials.has_grains else "")
        + note_on_shown_trials(trials.members),
        _packaged_file("viewer.html"),
        tag("script", Markup(content), type="application/json", id="view-data"),
        tag("script", _packaged_file("viewer.js")),
    )


def _plots(trials: Trials, panels: Sequence[Panel]) -> Markup:
    """Return the section of plots, with each panel as an SVG image."""
    figures = []
    for panel in panels:
        image = tag("img", src=_data_url("image/svg+xml", render(trials, [panel], "svg")), alt=panel.title)
        is_wide = len(trials.groups) > 1 and not panel.has_curves  # each group then has axes of its own
        parts = tag("h3", panel.title), image, tag("figcaption", panel.caption)
        figures.append(tag("figure.wide" if is_wide else "figure", *parts))
    return html_section(
        f"Damage against {trials.shown_axis.name}", _how_to_read_plots(trials), tag("div.panels", *figures)
    )


def _how_to_read_plots(trials: Trials) -> str:
    """Return the sentences that say what the plots' axis is, and how several trials are averaged."""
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
    return lead


def _data_url(media_type: str, content: bytes) -> str:
    """Return a URL that holds a picture's content, so that the page needs no other file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _micrographs(trials: Trials) -> Iterator[Markup]:
    """Yield the section of simulated TEM images, if a trial has kept atoms."""
    if found := micrographs(trials.members):
        sources = {title: _data_url("image/png", png) for title, png in found.pictures}
        figures = [
            tag("figure", tag("h3", title), tag("img", src=source, alt=title)) for title, source in sources.items()
        ]
        yield html_section("Simulated TEM images", found.lead, tag("div.panels", *figures))
