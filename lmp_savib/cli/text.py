"""Prints frames in the terminal, as sentences and tables or as JSON."""

import json
import math
from collections import Counter, deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.frame import UNKNOWN, Frame, without_atoms, without_sites
from lmp_savib.frame.counting import counting_note
from lmp_savib.report.phrases import counted, printable

from .json_output import frame_json
from .tables import (
    SURFACE_COUNTS,
    boundaries_table,
    frames_table,
    grains_table,
    has_surface_damage,
    lines_table,
    loops_table,
)

if TYPE_CHECKING:
    from rich.console import Console

SHOWN_FRAMES = 20  # the most rows in a table of frames or trials, so that it fits a screen
SHOWN_PAIRS = 10  # the most pairs of types whose short-range order is printed
PIPE_WIDTH = 120  # columns, for output that goes to a file or a pipe


class FramePrinter:
    """A frame printer prints each frame as JSON when it comes, or else tables of the latest frames at the end."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._latest: deque[Frame] = deque(maxlen=SHOWN_FRAMES)
        self._count = 0
        self._counting: int | None = None  # how the last frame's defects were counted
        self._counting_changes: list[int] = []  # the frames at which that changed

    def add(self, frame: Frame) -> None:
        """Print a frame as JSON, or remember it for ``finish``."""
        if self._as_json:
            print(json.dumps(frame_json(frame), allow_nan=False), flush=True)
        else:
            self._latest.append(without_sites(without_atoms(frame)))
            self._count += 1
            if frame.status != "failed":
                if self._counting not in (None, frame.counting):
                    self._counting_changes.append(frame.index)
                self._counting = frame.counting

    def finish(self) -> None:
        """Print a table of the latest frames, and the last one in full. After JSON there is nothing left to print."""
        if not self._latest:
            return
        screen = console()
        if self._count > 1:
            screen.print(frames_table(self._latest))
        if self._count > SHOWN_FRAMES:
            screen.print(f"The last {SHOWN_FRAMES} of {self._count} frames; --json or -o gives all.", style="dim")
        if self._counting_changes:
            screen.print(counting_note(self._counting_changes), style="yellow")
        print_frame(screen, self._latest[-1])


def console() -> "Console":
    """Return a console that prints text as it is, without reading markup into names such as [111]."""
    from rich.console import Console

    screen = Console(markup=False, highlight=False, emoji=False)
    return screen if screen.is_terminal else Console(markup=False, highlight=False, emoji=False, width=PIPE_WIDTH)


def print_frame(screen: "Console", frame: Frame) -> None:
    """Print one frame in full: its crystal, counts, clusters, loops, lines and faults."""
    trial = f"trial {frame.trial}, " if frame.trial > 0 else ""
    screen.print(f"Frame {frame.index}, {trial}step {frame.step}", style="bold")
    if frame.note:
        label = "Note" if frame.status == "ok" else frame.status.capitalize()
        screen.print(printable(f"{label}: {frame.note}"), style="yellow")
    if frame.status == "failed":
        return
    cell = f"a = {frame.a:.4f} Å" + (f", c = {frame.c:.4f} Å" if frame.c != frame.a else "")
    if len(frame.grains) > 1:
        _print_grains(screen, frame)
    else:
        screen.print(f"{frame.atoms:,} atoms, {frame.structure.upper()}, {cell}")
    screen.print(_counts_sentence(frame))
    if len(frame.unexplained):
        screen.print("Atoms: " + ", ".join(f"{n:,} {name}" for name, n in frame.atoms_by_class.items() if n))
    for line in (*_surface_sentences(frame), *_order_sentences(frame)):
        screen.print(line)
    if len(frame.clusters):
        counts = Counter(frame.clusters["morphology"].tolist()).most_common()
        screen.print("Clusters: " + ", ".join(f"{count} {name}" for name, count in counts))
    if len(bubbles := frame.bubbles):
        filled = np.unique(bubbles["cluster"], return_index=True)[1]  # one row of each bubble
        ratio = bubbles["atoms"].sum() / bubbles["vacancies"][filled].sum()
        screen.print(f"Bubbles: {len(filled):,}, with {ratio:.2f} gas atoms for each vacancy")
    screen.print(loops_table(frame) if len(frame.loops) else "No loops.")
    if len(frame.dislocation_lines):
        screen.print(lines_table(frame.dislocation_lines))
    if len(frame.faults):
        split = np.count_nonzero(frame.loops["split_fraction"] > 0)
        screen.print(f"{frame.fault_area:,.0f} Å² of stacking fault. Loops that are measured as split: {split}")


def _print_grains(screen: "Console", frame: Frame) -> None:
    """Print a polycrystal's grains and grain boundaries."""
    grains, boundaries = frame.grains, frame.grain_boundaries
    area = boundaries["area"].sum()
    screen.print(f"{frame.atoms:,} atoms in {len(grains):,} grains, with {area:,.0f} Å² of grain boundary")
    screen.print(grains_table(frame))
    if len(boundaries):
        screen.print(boundaries_table(boundaries))
    screen.print(f"In the grains' interiors, which hold {frame.interior_atoms / frame.atoms:.0%} of the atoms:")


def _surface_sentences(frame: Frame) -> Iterator[str]:
    """Yield a sentence each on a frame's surface damage and its largest crater, if it has them."""
    if has_surface_damage(frame):
        counts = {name.replace("_", " "): getattr(frame, name) for name in SURFACE_COUNTS.values()}
        yield "Since the start: " + ", ".join(f"{n:,.0f} {name}" for name, n in counts.items() if not math.isnan(n))
    if frame.crater_volume > 0:
        depth = "" if math.isnan(frame.crater_depth) else f", {frame.crater_depth:.1f} Å deep"
        yield f"The largest crater: {frame.crater_volume:,.0f} Å³{depth}"


def _order_sentences(frame: Frame) -> Iterator[str]:
    """Yield sentences on a frame's long-range and short-range chemical order, as far as they are known."""
    if frame.antisites != UNKNOWN:
        kinds = " and ".join(sorted(set(frame.grains["ordering"]) - {""}))
        rows = frame.sublattices
        by_type = (f"{rows['antisites'][rows['type'] == n].sum():,} of type {n}" for n in np.unique(rows["type"]))
        antisites = f"{frame.antisites:,} antisite{'s' * (frame.antisites != 1)} ({', '.join(by_type)})"
        yield f"{kinds} order: {antisites}, long-range order {frame.long_range_order:.4f}"
        if not math.isnan(frame.ordered_share):
            yield f"{frame.ordered_share:.1%} of the atoms lie in ordered crystal"
    pairs = frame.short_range_order[frame.short_range_order["type_a"] < frame.short_range_order["type_b"]]
    if len(pairs):
        alphas = [f"{pair['alpha']:+.3f} for {pair['type_a']}-{pair['type_b']}" for pair in pairs[:SHOWN_PAIRS]]
        yield f"Short-range order of types: {', '.join(alphas)}{', ...' * (len(pairs) > SHOWN_PAIRS)}"


def _counts_sentence(frame: Frame) -> str:
    """Return a sentence with a frame's counts of point defects."""
    if frame.open_vacancies == UNKNOWN:  # format 1
        return (
            f"{frame.vacancies:,} vacancies, {frame.interstitials:,} interstitials "
            f"({frame.boundary_interstitials:,} boundary, {frame.bulk_interstitials:,} in the bulk of loops)"
        )
    return (
        f"{counted(frame.open_vacancies, 'open vacancy')}, {counted(frame.lone_interstitials, 'lone interstitial')}, "
        f"{counted(frame.tgs_defects, 'defect')} for TGS"
    )
