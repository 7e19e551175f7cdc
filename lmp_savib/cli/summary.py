"""``lmp-savib summary``: what run files hold."""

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
    last_calm,
    mean_and_spread,
    means_table,
    named_trials,
    printable,
)

from .text import (
    INTERIOR_NOTE,
    SHOWN_COUNTS,
    SHOWN_FRAMES,
    SURFACE_COUNTS,
    FramePrinter,
    console,
    frames_table,
    has_surface_damage,
    plain_table,
    print_frame,
)

if TYPE_CHECKING:
    from rich.console import Console

SHOWN_ENERGIES = 6
_ENDS = {"dpa": "dpa", **SHOWN_COUNTS, "loops": "loops_count", "line/Å": "dislocation_length"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="RUN.h5", help="run files, which may still be written to")
    parser.add_argument("--trial", type=int, metavar="N", help="show only this trial, frame by frame")
    parser.add_argument("--json", action="store_true", help="print one JSON object for each frame, and nothing else")


def run(arguments: argparse.Namespace) -> int:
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
    shown = _spread_out(len(source))
    screen.print(frames_table(source[place] for place in shown))
    if len(shown) < len(source):
        screen.print(f"{len(shown)} of {len(source)} frames are shown; --json gives all.", style="dim")
    calm = np.flatnonzero(are_settled(source.frames))
    print_frame(screen, source[int(calm[-1]) if len(calm) else -1])
    if words := absorbed(source.frames):
        screen.print(words)


def _print_trials(screen: "Console", trials: list[tuple[str, Run]]) -> None:
    ends = [last_calm(each.frames) for _, each in trials]
    pooled, columns = np.concatenate(ends), dict(_ENDS)
    if has_grains := is_polycrystal(pooled).any():
        columns["grains"] = "grains_count"
    if has_surface_damage(pooled):
        columns |= SURFACE_COUNTS
    if (pooled["antisites"] != UNKNOWN).any():
        columns["anti-\nsites"] = "antisites"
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
    if has_grains:
        screen.print(INTERIOR_NOTE, style="dim")
    shown = f"{SHOWN_FRAMES} of {len(trials)} trials are shown. " * (len(trials) > SHOWN_FRAMES)
    screen.print(f"{shown}Each trial's last settled frame, and ±1σ. --trial N shows one in full.", style="dim")


def _print_cascades(screen: "Console", trials: list[Run]) -> None:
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
    return list(np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist())


def _headline(source: Run, trial: int | None) -> str:
    frames = source.frames
    with Run(source.path, superseded=True, trial=trial) as whole:
        superseded = len(whole) - len(source)
    statuses, trials = frames["status"], len(np.unique(frames["trial"]))
    flagged = {"hot": np.sum(statuses == "hot"), "failed": np.sum(statuses == "failed"), "more superseded": superseded}
    parts = [counted(len(source), "frame"), *(f"{n} {what}" for what, n in flagged.items() if n)]
    parts += [f"{kept:,} with kept atoms"] if (kept := np.count_nonzero(frames["kept_atoms"])) else []
    parts[:0] = [f"trial {trial}"] if trial is not None else [counted(trials, "trial")] * (trials > 1)
    title = f" ({source.options.title})" if source.options.title else ""
    return f"{source.path.name}{title}: {', '.join(parts)}{', still being written' * bool(source.being_written)}"
