"""Frames as JSON and as tables for the terminal."""

import json
import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from lmp_savib.analysis.occupancy.positions import grain_lattices
from lmp_savib.frame import FRAMES, STAGES, UNKNOWN, Frame, without_atoms, without_sites
from lmp_savib.frame.counting import STAND_IN_NOTE, counting_note, shown_counts
from lmp_savib.report.phrases import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

SHOWN_FRAMES = 20
SHOWN_LOOPS = 15
SHOWN_COUNTS = {"open\nvac.": "open_vacancies", "lone\nint.": "lone_interstitials", "for\nTGS": "tgs_defects"}
SURFACE_COUNTS = {"surface\nvac.": "surface_vacancies", "ad-\natoms": "adatoms", "sput-\ntered": "sputtered_atoms"}
SHOWN_GRAINS = 10
SHOWN_PAIRS = 10
INTERIOR_NOTE = "In a polycrystal, defects are counted in the grains' interiors only."
_PLAIN_TABLES = (
    *("faults", "bubbles", "enrichment", "depth_profile", "type_profile"),
    *("grains", "grain_boundaries", "grain_boundary_profile", "sublattices", "short_range_order"),
)


def frame_json(frame: Frame) -> dict[str, Any]:
    """Plain values, with null for what is not known."""
    values = {column.name: _plain(getattr(frame, column.name)) for column in FRAMES.columns}
    values |= {
        column.name: None for column in FRAMES.columns if column.dtype == "i8" and values[column.name] == UNKNOWN
    }
    values |= {name: round(values[name]) for name in SURFACE_COUNTS.values() if values[name] is not None}
    loops: list[dict[str, Any]] = [row | {"partials": [], "composition": {}} for row in _records(frame.loops)]
    for partial in _records(frame.partials):
        loops[partial.pop("loop")]["partials"].append(partial)
    for share in _records(frame.composition):
        loops[share["loop"]]["composition"][str(share["type"])] = share["atoms"]
    return values | {
        "hot": frame.hot,
        "flags": list(frame.flags),
        "atom_classes": frame.atoms_by_class,
        "seconds": dict(zip(STAGES, values["seconds"], strict=True)),
        "clusters": _records(frame.clusters),
        "loops": loops,
        "dislocations": [
            row | {"loop": None if row["loop"] < 0 else row["loop"], "points": points.round(3).tolist()}
            for row, points in zip(_records(frame.dislocation_lines), frame.dislocations["points"], strict=True)
        ],
        **{name: _records(getattr(frame, name)) for name in _PLAIN_TABLES},
        "values": {name: _plain(value) for name, value in frame.values.items()},
        "dumbbells": {row.pop("family"): row for row in _records(frame.dumbbells)},
        "events": _records(frame.events),
    }


class FramePrinter:
    """Prints JSON as frames come, or tables of the latest ones at the end."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._latest: deque[Frame] = deque(maxlen=SHOWN_FRAMES)
        self._count = 0
        self._counting: int | None = None
        self._counting_changes: list[int] = []

    def add(self, frame: Frame) -> None:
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
    from rich.console import Console

    screen = Console(markup=False, highlight=False, emoji=False)
    return screen if screen.is_terminal else Console(markup=False, highlight=False, emoji=False, width=120)


def print_frame(screen: "Console", frame: Frame) -> None:
    screen.print(f"Frame {frame.index}, {f'trial {frame.trial}, ' * (frame.trial > 0)}step {frame.step}", style="bold")
    if frame.note:
        screen.print(
            printable(f"{frame.status.capitalize() if frame.status != 'ok' else 'Note'}: {frame.note}"), style="yellow"
        )
    if frame.status == "failed":
        return
    cell = f"a = {frame.a:.4f} Å" + (f", c = {frame.c:.4f} Å" if frame.c != frame.a else "")
    if len(frame.grains) > 1:
        _print_grains(screen, frame)
    else:
        screen.print(f"{frame.atoms:,} atoms, {frame.structure.upper()}, {cell}")
    screen.print(_counts(frame))
    if len(frame.unexplained):
        screen.print("Atoms: " + ", ".join(f"{n:,} {name}" for name, n in frame.atoms_by_class.items() if n))
    for line in (*_surface(frame), *_order(frame)):
        screen.print(line)
    if len(frame.clusters):
        counts = Counter(frame.clusters["morphology"].tolist()).most_common()
        screen.print("Clusters: " + ", ".join(f"{count} {name}" for name, count in counts))
    if len(bubbles := frame.bubbles):
        filled = np.unique(bubbles["cluster"], return_index=True)[1]
        ratio = bubbles["atoms"].sum() / bubbles["vacancies"][filled].sum()
        screen.print(f"Bubbles: {len(filled):,}, with {ratio:.2f} gas atoms for each vacancy")
    screen.print(loops_table(frame) if len(frame.loops) else "No loops.")
    if len(frame.dislocation_lines):
        screen.print(lines_table(frame.dislocation_lines))
    if len(frame.faults):
        split = np.count_nonzero(frame.loops["split_fraction"] > 0)
        screen.print(f"{frame.fault_area:,.0f} Å² of stacking fault. Loops that are measured as split: {split}")


def _print_grains(screen: "Console", frame: Frame) -> None:
    grains, boundaries = frame.grains, frame.grain_boundaries
    area = boundaries["area"].sum()
    screen.print(f"{frame.atoms:,} atoms in {len(grains):,} grains, with {area:,.0f} Å² of grain boundary")
    table, lattices = (
        plain_table("grain", "structure", "a/Å", "atoms", "interior", "d/Å", "loops"),
        grain_lattices(frame),
    )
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
    screen.print(table)
    table = plain_table("between grains", "area/Å²", "misorientation/°", "kind")
    for boundary in boundaries[:SHOWN_GRAINS]:
        pair = " and ".join(map(str, boundary["grains"]))
        kind = [f"Σ{boundary['sigma']}"] * bool(boundary["sigma"] > 1) + ["coherent twin"] * bool(
            boundary["coherent_twin"]
        )
        table.add_row(pair, f"{boundary['area']:,.0f}", _number(boundary["misorientation"], ".1f"), " ".join(kind))
    if len(boundaries) > SHOWN_GRAINS:
        table.caption = f"The {SHOWN_GRAINS} largest of {len(boundaries):,} boundaries"
    if len(boundaries):
        screen.print(table)
    screen.print(f"In the grains' interiors, which hold {frame.interior_atoms / frame.atoms:.0%} of the atoms:")


def has_surface_damage(frame: Frame | np.ndarray) -> bool:
    """Whether a frame, or any of some rows of the frames table, differs at its surface from the starting state."""
    counts = [getattr(frame, name) if isinstance(frame, Frame) else frame[name] for name in SURFACE_COUNTS.values()]
    return bool(np.nan_to_num(counts).any())


def _surface(frame: Frame) -> Iterator[str]:
    if has_surface_damage(frame):
        counts = {name.replace("_", " "): getattr(frame, name) for name in SURFACE_COUNTS.values()}
        yield "Since the start: " + ", ".join(f"{n:,.0f} {name}" for name, n in counts.items() if not math.isnan(n))
    if frame.crater_volume > 0:
        depth = "" if math.isnan(frame.crater_depth) else f", {frame.crater_depth:.1f} Å deep"
        yield f"The largest crater: {frame.crater_volume:,.0f} Å³{depth}"


def _order(frame: Frame) -> Iterator[str]:
    if frame.antisites != UNKNOWN:
        kinds, rows = " and ".join(sorted(set(frame.grains["ordering"]) - {""})), frame.sublattices
        by_type = (f"{rows['antisites'][rows['type'] == n].sum():,} of type {n}" for n in np.unique(rows["type"]))
        antisites = f"{frame.antisites:,} antisite{'s' * (frame.antisites != 1)} ({', '.join(by_type)})"
        yield f"{kinds} order: {antisites}, long-range order {frame.long_range_order:.4f}"
        if not math.isnan(frame.ordered_share):
            yield f"{frame.ordered_share:.1%} of the atoms lie in ordered crystal"
    pairs = frame.short_range_order[frame.short_range_order["type_a"] < frame.short_range_order["type_b"]]
    if len(pairs):
        alphas = [f"{pair['alpha']:+.3f} for {pair['type_a']}-{pair['type_b']}" for pair in pairs[:SHOWN_PAIRS]]
        yield f"Short-range order of types: {', '.join(alphas)}{', ...' * (len(pairs) > SHOWN_PAIRS)}"


def _counts(frame: Frame) -> str:
    if frame.open_vacancies == UNKNOWN:  # format 1
        return (
            f"{frame.vacancies:,} vacancies, {frame.interstitials:,} interstitials "
            f"({frame.boundary_interstitials:,} boundary, {frame.bulk_interstitials:,} in the bulk of loops)"
        )
    return (
        f"{frame.open_vacancies:,} open vacancies, {frame.lone_interstitials:,} lone interstitials, "
        f"{frame.tgs_defects:,} defects for TGS"
    )


def frames_table(frames: Iterable[Frame]) -> "Table":
    """A gap parts frames that were counted in two ways."""
    frames = list(frames)
    several = len({frame.trial for frame in frames}) > 1
    has_grains = any(len(frame.grains) > 1 for frame in frames)
    has_order = any(frame.antisites != UNKNOWN for frame in frames)
    shown = SHOWN_COUNTS | (SURFACE_COUNTS if any(map(has_surface_damage, frames)) else {})
    titles = ("step", "time/ps", "dpa", *shown, "loops", "largest", "line/Å")
    table = plain_table(
        "frame", *["trial"] * several, *titles, *["grains"] * has_grains, *["anti-\nsites"] * has_order, ""
    )
    counting = None
    for frame in frames:
        counts = [*(float(shown_counts(frame, name)) for name in shown.values()), len(frame.loops)]
        if frame.status != "failed":
            if counting not in (None, frame.counting):
                table.add_section()
            counting = frame.counting
        table.add_row(
            str(frame.index),
            *[str(frame.trial)] * several,
            str(frame.step),
            _number(frame.time, ".1f"),
            _number(frame.dpa, ".3g"),
            *("" if frame.status == "failed" else _number(count, ".0f") for count in counts),
            str(frame.loops["size"].max()) if len(frame.loops) else "",
            _number(frame.dislocation_length, ".0f"),
            *["" if frame.status == "failed" else str(max(len(frame.grains), 1))] * has_grains,
            *[_number(float(shown_counts(frame, "antisites")), ".0f")] * has_order,
            "" if frame.status == "ok" else frame.status,
        )
    has_stand_ins = any(frame.counting == 1 and frame.status != "failed" for frame in frames)
    if notes := [STAND_IN_NOTE] * has_stand_ins + [INTERIOR_NOTE] * has_grains:
        table.caption, table.caption_justify = " ".join(notes), "left"
    return table


def loops_table(frame: Frame) -> "Table":
    has_grains = len(frame.grains) > 1
    titles = ("id", "kind", "size", "Burgers", "habit", "boundary", "d/Å", "edge", "mobility")
    table = plain_table(*titles, *["grain", "to grain\nboundary/Å"] * has_grains)
    for loop in frame.loops[:SHOWN_LOOPS]:
        named = (loop[name] for name in ("id", "kind", "size", "burgers_family", "habit_family", "boundary"))
        home = [str(loop["grain"]), _number(loop["grain_boundary_distance"], ".0f")] * has_grains
        table.add_row(
            *map(str, named), f"{loop['diameter']:.1f}", f"{loop['edge_fraction']:.2f}", str(loop["mobility"]), *home
        )
    if len(frame.loops) > SHOWN_LOOPS:
        table.caption = f"The {SHOWN_LOOPS} largest of {len(frame.loops)} loops"
    return table


def lines_table(lines: np.ndarray) -> "Table":
    table = plain_table("Dislocations", "lines", "length/Å", "loop rims", "network", "edge")
    families = list(dict.fromkeys(lines["burgers_family"].tolist()))
    groups = {family: lines[lines["burgers_family"] == family] for family in families}
    for name, rows in (groups | ({"all": lines} if families[1:] else {})).items():
        length, rims = rows["length"].sum(), rows["length"][rows["loop"] >= 0].sum()
        edge = rows["length"] @ rows["edge_fraction"] / length
        table.add_row(name, str(len(rows)), *(f"{each:.0f}" for each in (length, rims, length - rims)), f"{edge:.2f}")
    return table


def plain_table(*headings: str) -> "Table":
    from rich import box
    from rich.table import Column, Table

    columns = (Column(heading, justify="right", overflow="fold") for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), pad_edge=False)


def _number(value: float, style: str) -> str:
    return "" if math.isnan(value) else format(value, style)


def _records(rows: np.ndarray) -> list[dict[str, Any]]:
    names = rows.dtype.names or ()
    return [dict(zip(names, row, strict=True)) for row in zip(*(_plain(rows[name]) for name in names), strict=True)]


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return array.tolist()
    if array.dtype == np.float32:
        array = array.astype(float).round(6)
    return np.ma.masked_invalid(array).tolist()  # masked values become None
