"""``lmp-savib summary``: what a run file holds."""

import argparse

import numpy as np

from ..store.reader import Run
from .text import SHOWN_FRAMES, FramePrinter, console, frames_table, print_frame, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="RUN.h5", help="a run file, which may still be written to")
    parser.add_argument("--json", action="store_true", help="print one JSON object for each frame, and nothing else")


def run(arguments: argparse.Namespace) -> int:
    with Run(arguments.file) as source:
        if arguments.json:
            printer = FramePrinter(as_json=True)
            for frame in source:
                printer.add(frame)
            return 0
        screen = console()
        screen.print(printable(_headline(source)), style="bold")
        if not len(source):
            return 0
        shown = np.unique(np.linspace(0, len(source) - 1, SHOWN_FRAMES).round().astype(int))
        screen.print(frames_table(source[int(place)] for place in shown))
        if len(shown) < len(source):
            screen.print(f"{len(shown)} of {len(source)} frames are shown; --json gives all.", style="dim")
        statuses = source.frames["status"]
        calm = np.flatnonzero(statuses == "ok")
        print_frame(screen, source[int(calm[-1]) if len(calm) else -1])
    return 0


def _headline(source: Run) -> str:
    statuses = source.frames["status"]
    with Run(source.path, superseded=True) as whole:
        superseded = len(whole) - len(source)
    flagged = {"hot": np.sum(statuses == "hot"), "failed": np.sum(statuses == "failed"), "more superseded": superseded}
    parts = [f"{len(source)} frame{'s' * (len(source) != 1)}", *(f"{n} {what}" for what, n in flagged.items() if n)]
    title = f" ({source.options.title})" if source.options.title else ""
    return f"{source.path.name}{title}: {', '.join(parts)}{', still being written' * bool(source.being_written)}"
