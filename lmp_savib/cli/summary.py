"""``lmp-savib summary`` prints what run files hold: one trial frame by frame, or several by their last frames."""

import argparse
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.frame import UNKNOWN
from lmp_savib.frame.counting import STAND_IN_NOTE, counting_note, shown_counts
from lmp_savib.io.run_file.reader import Run
from lmp_savib.observables.grains_and_order import is_polycrystal
from lmp_savib.observables.settled import are_settled
from lmp_savib.report.phrases import (
    absorbed,
    cascade_notes,
    counted,
    fit_sentences,
    last_settled_row,
    mean_and_spread,
    means_table,
    named_trials,
    printable,
)

from .tables import INTERIOR_NOTE, SHOWN_COUNTS, SURFACE_COUNTS, frames_table, has_surface_damage, plain_table
from .text import SHOWN_FRAMES, FramePrinter, console, print_frame

if TYPE_CHECKING:
    from rich.console import Console

SHOWN_ENERGIES = 6  # the most rows in the table of cascades, to keep it short
# The title and the stored column of each value that is shown for the end of a trial
_END_COLUMNS = {"dpa": "dpa", **SHOWN_COUNTS, "loops": "loops_count", "line/Å": "dislocation_length"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``summary`` to its parser."""
    parser.add_argument("files", nargs="+", metavar="RUN.h5", help="run files, which may still be written to")
    parser.add_argument("--trial", type=int, metavar="N", help="show only this trial, frame by frame")
    parser.add_argument("--json", action="store_true", help="print one JSON object for each frame, and nothing else")


def run(arguments: argparse.Namespace) -> int:
    """Print the runs as tables or as JSON, and return the exit status."""
    with ExitStack() as stack:
        runs = [stack.enter_context(Run(file, trial=arguments.trial)) for file in arguments.files]
        if arguments.json:
            printer = FramePrinter(as_json=True)
            for source in runs:
                for frame in source:
                    printer.add(frame)
            return 0
        screen = console()
        for source in runs:
            screen.print(printable(_headline(source, arguments.trial)), style="bold")
            if source.counting_changes:
                screen.print(counting_note(source.counting_changes), style="yellow")
        trials = [(name, each) for name, each in named_trials(runs) if len(each)]
        if len(trials) > 1:
            _print_trials(screen, trials)
        elif trials:
            _print_frames(screen, trials[0][1])
        _print_cascades(screen, [each for _, each in trials])
    return 0


def _print_frames(screen: "Console", source: Run) -> None:
    """Print a table of one trial's frames, and then its last settled frame in full."""
    shown = _spread_out(len(source))
    screen.print(frames_table(source[place] for place in shown))
    if len(shown) < len(source):
        screen.print(f"{len(shown)} of {len(source)} frames are shown; --json gives all.", style="dim")
    settled = np.flatnonzero(are_settled(source.frames))
    print_frame(screen, source[int(settled[-1]) if len(settled) else -1])
    if words := absorbed(source.frames):
        screen.print(words)


def _print_trials(screen: "Console", trials: list[tuple[str, Run]]) -> None:
    """Print a table of each named trial's last settled frame, and their means for each PKA energy."""
    ends = [last_settled_row(each.frames) for _, each in trials]
    pooled = np.concatenate(ends)
    columns = _trial_columns(pooled)
    table = plain_table("", "frames", "PKA/keV", *columns)
    for place in _spread_out(len(trials)):
        (name, each), end = trials[place], ends[place]
        numbers = [end["pka_energy"] / 1e3, *(shown_counts(end, column) for column in columns.values())]
        table.add_row(name, str(len(each)), *map(mean_and_spread, numbers))
    table.add_section()
    for energy in np.unique(pooled["pka_energy"]):  # a mean over several energies would mean nothing
        alike = pooled[np.isclose(pooled["pka_energy"], energy, equal_nan=True)]
        means = (mean_and_spread(shown_counts(alike, column)) for column in columns.values())
        if len(alike) > 1:
            table.add_row(f"mean of {len(alike)}", "", mean_and_spread(np.array([energy / 1e3])), *means, style="bold")
    screen.print(table)
    if len(np.unique(pooled["counting"])) > 1:
        screen.print("These trials were not all counted in the same way, so they may differ by that.", style="yellow")
    if (pooled["counting"] == 1).any():
        screen.print(STAND_IN_NOTE, style="dim")
    if is_polycrystal(pooled).any():
        screen.print(INTERIOR_NOTE, style="dim")
    shown = f"{SHOWN_FRAMES} of {len(trials)} trials are shown. " if len(trials) > SHOWN_FRAMES else ""
    screen.print(f"{shown}Each trial's last settled frame, and ±1σ. --trial N shows one in full.", style="dim")


def _trial_columns(pooled: np.ndarray) -> dict[str, str]:
    """Return the title and the stored column of each value worth showing for these rows of the frames table."""
    columns = dict(_END_COLUMNS)
    if is_polycrystal(pooled).any():
        columns["grains"] = "grains_count"
    if has_surface_damage(pooled):
        columns |= SURFACE_COUNTS
    if (pooled["antisites"] != UNKNOWN).any():
        columns["anti-\nsites"] = "antisites"
    return columns


def _print_cascades(screen: "Console", trials: list[Run]) -> None:
    """Print the means and fits of the trials' cascades, if they have any."""
    from lmp_savib.io.run_file.campaign import statistics_of_trials  # which loads numba

    tables = [trial.cascades() for trial in trials]
    if not sum(map(len, tables)):
        return
    statistics = statistics_of_trials(trials, tables)
    if statistics.means["cascades"].any():
        titles, rows = means_table(statistics.means[_spread_out(len(statistics.means), SHOWN_ENERGIES)])
        table = plain_table(*titles)
        for row in rows:
            table.add_row(*row)
        screen.print("For each cascade, the mean and its standard error:")
        screen.print(table)
    for sentence in fit_sentences(statistics):
        screen.print(sentence)
    for note in cascade_notes(np.concatenate(tables)):
        screen.print(note, style="yellow")


def _spread_out(count: int, most: int = SHOWN_FRAMES) -> list[int]:
    """Return up to ``most`` evenly spaced places among ``count``, with the first and the last."""
    return list(np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist())


def _headline(source: Run, trial: int | None) -> str:
    """Return a line of text that names a run file and counts its trials and frames."""
    frames = source.frames
    with Run(source.path, superseded=True, trial=trial) as whole:
        superseded = len(whole) - len(source)
    parts = []
    if trial is not None:
        parts.append(f"trial {trial}")
    elif (trials := len(np.unique(frames["trial"]))) > 1:
        parts.append(counted(trials, "trial"))
    parts.append(counted(len(source), "frame"))
    statuses = frames["status"]
    counts = {"hot": np.sum(statuses == "hot"), "failed": np.sum(statuses == "failed"), "more superseded": superseded}
    parts += [f"{count} {what}" for what, count in counts.items() if count]
    if kept := np.count_nonzero(frames["kept_atoms"]):
        parts.append(f"{kept:,} with kept atoms")
    if source.being_written:
        parts.append("still being written")
    title = f" ({source.options.title})" if source.options.title else ""
    return f"{source.path.name}{title}: {', '.join(parts)}"
