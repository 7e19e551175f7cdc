"""The step that turns each grain's sites and lines into its part of the frame, with clusters, loops and counts."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lmp_savib.analysis.dislocations.real_crystal import bent_back
from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.analysis.loops.damage import Damage
from lmp_savib.analysis.loops.find import with_findings
from lmp_savib.analysis.loops.lone import NO_SITES, find_lone_defects
from lmp_savib.analysis.loops.pairs.search import PairSearch
from lmp_savib.analysis.loops.roots import find_on_roots
from lmp_savib.analysis.occupancy.vacuum_sites import count_surface_atoms
from lmp_savib.analysis.phases.classes import count_inside
from lmp_savib.analysis.phases.unexplained import as_rows
from lmp_savib.analysis.state import BoxState
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged
from lmp_savib.frame.grain_tables import GRAINS
from lmp_savib.frame.parts import box_columns
from lmp_savib.options import Options

from .lines_and_defects import Findings
from .occupy import Crystal, Grain


class Part(NamedTuple):
    """A part is the frame of one grain, in that grain's own box."""

    frame: Frame
    vacancies: Vacancies
    classes: dict[str, int] | None = None  # the number of atoms in each class; None for a stored frame


def find_loops(
    state: BoxState, box: Frame, crystal: Crystal, findings: list[Findings], options: Options
) -> dict[int, Part]:
    """Return, by their numbers, the parts of the grains whose team this rank leads. ``box`` is what they all share."""
    parts = {}
    with state.ranks.apart(crystal.team):
        for grain, found in zip(crystal.grains, findings, strict=True):
            if part := _describe_grain(box, grain, found, options, state.pair_search):
                parts[grain.number] = part
    return parts


def loops_from_sites(
    frame: Frame | None, lone_sites: np.ndarray, options: Options, search: PairSearch, ranks: Ranks
) -> Part | None:
    """Add loops, clusters and counts to the ``frame`` of one grain. Collective on the grain's ranks.

    The first rank gives the frame and gets the part, and the others give and get None. Each rank also gives its
    ``lone_sites``, whose defects need no graph. No atoms are needed, so a stored frame will do.
    """
    found = find_on_roots(Damage.of(frame) if frame else None, lone_sites, options, search, ranks)
    return Part(with_findings(frame, found), found.vacancies) if frame and found else None


def _describe_grain(box: Frame, grain: Grain, found: Findings, options: Options, search: PairSearch) -> Part | None:
    """Return a grain's part on the first rank of its team. Collective on the grain's ranks."""
    occupancy, ranks = grain.occupancy, grain.occupancy.ranks
    classes = {"surface": count_surface_atoms(occupancy), "unexplained": found.unexplained_atoms}
    lone_sites = NO_SITES if options.roots == 1 else find_lone_defects(occupancy, grain.seeds, options)
    frame = _grain_frame(box, grain, found) if ranks.is_root else None
    part = loops_from_sites(frame, lone_sites, options, search, ranks)
    return part and part._replace(classes=classes | count_inside(found.traced, found.defects, occupancy))


def _grain_frame(box: Frame, grain: Grain, found: Findings) -> Frame:
    """Return a grain's frame with its lattice, sites and lines, at their positions in the real crystal."""
    traced, defects, occupancy = found.traced, found.defects, grain.occupancy
    lattice = occupancy.lattice.anchored()
    traced.lines["patch"] = defects.line_patches
    traced = bent_back(traced, occupancy.bend, lattice.box) if occupancy.bend else traced
    grain_columns: dict[str, Any] = box_columns(lattice.box) | {
        "atoms": occupancy.atoms,
        "interior_atoms": grain.interior_atoms,
        "structure": lattice.structure.name,
        "lattice_vectors": lattice.vectors,
        "lattice_origin": lattice.origin,
    }
    diameter = np.cbrt(6 / np.pi * occupancy.atoms * lattice.site_volume)  # of a sphere with the grain's volume
    frame = flagged(box, "thin_twins") if found.has_thin_twins and "thin_twins" not in box.flags else box
    return replace(
        flagged(frame, "defects_lost", defects.lost) if defects.lost else frame,
        **grain_columns,
        a=lattice.parameters[0],
        c=lattice.parameters[1],
        grains=GRAINS.build(1, **grain_columns, centre=grain.centre, diameter=diameter),
        sites=defects.sites,
        patches=defects.patches,
        moved_sites=defects.moved_sites,
        omitted=defects.omitted,
        outline=occupancy.surface.outline if occupancy.surface else frame.outline,
        dislocation_lines=traced.lines,
        dislocation_points=traced.points,
        faults=traced.faults,
        fault_area=float(traced.fault_atoms["area"].sum()),
        melts=traced.melts,
        unexplained=as_rows(found.unexplained, occupancy),
    )
