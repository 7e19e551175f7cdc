"""Builds the tables of frames, loops, dislocation lines and grains for the terminal.

The package ``rich`` is imported only when a table is built, so that JSON output does not wait for it.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.analysis.occupancy.positions import grain_lattices
from lmp_savib.frame import UNKNOWN, Frame
from lmp_savib.frame.counting import STAND_IN_NOTE, shown_counts

if TYPE_CHECKING:
    from rich.table import Table

# The most rows of each table, so that the output stays short
SHOWN_LOOPS = 15
SHOWN_GRAINS = 10  # and as many grain boundaries

# The title and the stored column of each count in a table of frames or trials
SHOWN_COUNTS = {"open\nvac.": "open_vacancies", "lone\nint.": "lone_interstitials", "for\nTGS": "tgs_defects"}
SURFACE_COUNTS = {"surface\nvac.": "surface_vacancies", "ad-\natoms": "adatoms", "sput-\ntered": "sputtered_atoms"}
# All columns that a table of frames can have, in order. The last holds the status.
_FRAME_TITLES = (
    *("frame", "trial", "step", "time/ps", "dpa", *SHOWN_COUNTS, *SURFACE_COUNTS),
    *("loops", "largest", "line/Å", "grains", "anti-\nsites", ""),
)
INTERIOR_NOTE = "In a polycrystal, defects are counted in the grains' interiors only."


def frames_table(frames: Iterable[Frame]) -> "Table":
    """Return a table with a row for each frame. A gap marks where the way of counting defects changes."""
    frames = list(frames)
    has_grains = any(len(frame.grains) > 1 for frame in frames)
    is_wanted = dict.fromkeys(SURFACE_COUNTS, any(map(has_surface_damage, frames))) | {
        "trial": len({frame.trial for frame in frames}) > 1,
        "grains": has_grains,
        "anti-\nsites": any(frame.antisites != UNKNOWN for frame in frames),
    }
    titles = [title for title in _FRAME_TITLES if is_wanted.get(title, True)]
    table = plain_table(*titles)
    counting = None
    for frame in frames:
        if frame.status != "failed":
            if counting not in (None, frame.counting):
                table.add_section()
            counting = frame.counting
        cells = _frame_cells(frame)
        table.add_row(*(cells[title] for title in titles))
    has_stand_ins = any(frame.counting == 1 and frame.status != "failed" for frame in frames)
    if notes := [STAND_IN_NOTE] * has_stand_ins + [INTERIOR_NOTE] * has_grains:
        table.caption = " ".join(notes)
        table.caption_justify = "left"
    return table


def _frame_cells(frame: Frame) -> dict[str, str]:
    """Return a frame's text under each of ``_FRAME_TITLES``. A failed frame's counts are blank."""
    counts = {title: float(shown_counts(frame, name)) for title, name in (SHOWN_COUNTS | SURFACE_COUNTS).items()}
    counts |= {"loops": len(frame.loops), "grains": max(len(frame.grains), 1)}
    return {
        "frame": str(frame.index),
        "trial": str(frame.trial),
        "step": str(frame.step),
        "time/ps": _format_or_blank(frame.time, ".1f"),
        "dpa": _format_or_blank(frame.dpa, ".3g"),
        **{
            title: "" if frame.status == "failed" else _format_or_blank(count, ".0f") for title, count in counts.items()
        },
        "largest": str(frame.loops["size"].max()) if len(frame.loops) else "",
        "line/Å": _format_or_blank(frame.dislocation_length, ".0f"),
        "anti-\nsites": _format_or_blank(float(shown_counts(frame, "antisites")), ".0f"),
        "": "" if frame.status == "ok" else frame.status,
    }


def has_surface_damage(frame: Frame | np.ndarray) -> bool:
    """Return whether the surface has changed since the starting state, in a frame or in any of some rows of frames."""
    counts = [getattr(frame, name) if isinstance(frame, Frame) else frame[name] for name in SURFACE_COUNTS.values()]
    return bool(np.nan_to_num(counts).any())


def loops_table(frame: Frame) -> "Table":
    """Return a table of a frame's largest loops."""
    has_grains = len(frame.grains) > 1
    titles = ("id", "kind", "size", "Burgers", "habit", "boundary", "d/Å", "edge", "mobility")
    table = plain_table(*titles, *["grain", "to grain\nboundary/Å"] * has_grains)
    for loop in frame.loops[:SHOWN_LOOPS]:
        named = (loop[name] for name in ("id", "kind", "size", "burgers_family", "habit_family", "boundary"))
        of_grain = [str(loop["grain"]), _format_or_blank(loop["grain_boundary_distance"], ".0f")] * has_grains
        table.add_row(
            *map(str, named),
            f"{loop['diameter']:.1f}",
            f"{loop['edge_fraction']:.2f}",
            str(loop["mobility"]),
            *of_grain,
        )
    if len(frame.loops) > SHOWN_LOOPS:
        table.caption = f"The {SHOWN_LOOPS} largest of {len(frame.loops)} loops"
    return table


def lines_table(lines: np.ndarray) -> "Table":
    """Return a table that sums up a frame's dislocation lines for each Burgers family."""
    table = plain_table("Dislocations", "lines", "length/Å", "loop rims", "network", "edge")
    families = list(dict.fromkeys(lines["burgers_family"].tolist()))
    groups = {family: lines[lines["burgers_family"] == family] for family in families}
    if len(families) > 1:
        groups["all"] = lines
    for name, rows in groups.items():
        length = rows["length"].sum()
        rims = rows["length"][rows["loop"] >= 0].sum()
        edge = rows["length"] @ rows["edge_fraction"] / length
        table.add_row(name, str(len(rows)), *(f"{each:.0f}" for each in (length, rims, length - rims)), f"{edge:.2f}")
    return table


def grains_table(frame: Frame) -> "Table":
    """Return a table of a polycrystal's largest grains."""
    grains, lattices = frame.grains, grain_lattices(frame)
    table = plain_table("grain", "structure", "a/Å", "atoms", "interior", "d/Å", "loops")
    for grain in grains[:SHOWN_GRAINS]:
        table.add_row(
            str(grain["id"]),
            f"{grain['structure'].upper()} {grain['ordering']}".strip(),
            f"{lattices[int(grain['id'])].parameters[0]:.4f}",
            f"{grain['atoms']:,}",
            f"{grain['interior_atoms']:,}",
            f"{grain['diameter']:.1f}",
            str(np.count_nonzero(frame.loops["grain"] == grain["id"])),
        )
    if len(grains) > SHOWN_GRAINS:
        table.caption = f"The {SHOWN_GRAINS} largest of {len(grains):,} grains"
    return table


def boundaries_table(boundaries: np.ndarray) -> "Table":
    """Return a table of the largest of a frame's grain boundaries."""
    table = plain_table("between grains", "area/Å²", "misorientation/°", "kind")
    for boundary in boundaries[:SHOWN_GRAINS]:
        pair = " and ".join(map(str, boundary["grains"]))
        kind = [f"Σ{boundary['sigma']}"] if boundary["sigma"] > 1 else []
        if boundary["coherent_twin"]:
            kind.append("coherent twin")
        table.add_row(
            pair, f"{boundary['area']:,.0f}", _format_or_blank(boundary["misorientation"], ".1f"), " ".join(kind)
        )
    if len(boundaries) > SHOWN_GRAINS:
        table.caption = f"The {SHOWN_GRAINS} largest of {len(boundaries):,} boundaries"
    return table


def plain_table(*headings: str) -> "Table":
    """Return an empty table with these headings, in the style that all commands share."""
    from rich import box
    from rich.table import Column, Table

    columns = (Column(heading, justify="right", overflow="fold") for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), pad_edge=False)


def _format_or_blank(value: float, style: str) -> str:
    """Return a number in the format ``style``, or "" for NaN."""
    return "" if math.isnan(value) else format(value, style)
