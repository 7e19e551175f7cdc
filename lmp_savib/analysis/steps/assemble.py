"""The steps that describe the box as a whole, and join the parts of its grains into one frame."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.gas.bubbles import find_bubbles, gather_gas
from lmp_savib.analysis.grains.find import Polycrystal
from lmp_savib.analysis.grains.profiles import with_distances, with_grain_boundaries
from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.analysis.loops.damage import has_lines
from lmp_savib.analysis.material.location import MaterialLocation
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.analysis.phases.classes import with_classes
from lmp_savib.analysis.phases.twins import hide_twins
from lmp_savib.analysis.state import BoxState
from lmp_savib.analysis.surfaces.depth import depth_profile
from lmp_savib.analysis.surfaces.faces import with_faces
from lmp_savib.core.box import Atoms
from lmp_savib.core.lattice import Lattice
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged
from lmp_savib.frame.parts import box_columns, joined
from lmp_savib.frame.study_tables import GAS
from lmp_savib.options import Options

from .describe import Part
from .occupy import Crystal


def describe_box(state: BoxState, crystal: Crystal, atoms: Atoms, options: Options) -> Frame:
    """Return a frame with all that belongs to no one grain, and remember the lattice and grains for the next frame."""
    material, polycrystal, ranks = crystal.material, crystal.polycrystal, state.ranks
    state.grain_map = (polycrystal.voxels, polycrystal.numbers) if polycrystal else None
    state.location = MaterialLocation.of(material, atoms.box)
    other_atoms = _count_other_atoms(state, crystal)
    has_gas = material.lattice_types is not None and other_atoms > material.flown
    frame = Frame(
        step=material.atoms.step,
        source_time=np.nan if material.atoms.time is None else material.atoms.time,
        other_atoms=other_atoms,
        gas=gather_gas(material.atoms, material.lattice_types or (), ranks) if has_gas else GAS.empty(),
        **box_columns(material.atoms.box),
    )
    if polycrystal:
        state.lattice = None
    else:
        frame = _follow_lattice(state, crystal.grains[0].occupancy.lattice.anchored(), frame)
    if has_gas and not options.lattice_types:
        frame = flagged(frame, "gas", state.gas.description)
    if polycrystal and hide_twins(polycrystal, material, ranks):
        frame = flagged(frame, "thin_twins")
    return replace(frame, drift=state.drift)


def assemble(state: BoxState, box: Frame, crystal: Crystal, own_parts: dict[int, Part], options: Options) -> Frame:
    """Gather all grains' parts on the root, and return them there as one frame. The other ranks get ``box`` back."""
    parts = state.ranks.gather_numbered(own_parts) if crystal.polycrystal else list(own_parts.values())
    frame = box
    if state.ranks.is_root:
        frame = join_grains(box, parts, crystal.polycrystal)
        frame = with_classes(frame, [part.classes or {} for part in parts], crystal.material.flown)
        if len(frame.unexplained) and options.structure:
            frame = flagged(frame, "one_structure", options.structure)
    state.stopwatch.lap("loops")
    return frame


def join_grains(box: Frame, parts: list[Part], polycrystal: Polycrystal | None = None) -> Frame:
    """Join the grains' parts into one frame, and add its faces, grain boundaries, bubbles and depth profile."""
    frame, vacancies, _ = parts[0]
    if len(parts) > 1:
        frame = replace(joined([part.frame for part in parts], box), gas=box.gas)
        vacancies = _join_vacancies(parts, lattice_of(frame))
    lattice = lattice_of(frame)
    frame = with_faces(frame) if np.isnan(frame.surfaces).all() else frame  # a stored frame has them already
    frame = with_distances(with_grain_boundaries(frame, polycrystal) if polycrystal else frame, vacancies, lattice)
    if not has_lines(frame):
        return frame
    bubbles = find_bubbles(frame.gas, vacancies, lattice) if len(frame.gas) else frame.bubbles
    return replace(frame, bubbles=bubbles, depth_profile=depth_profile(frame, vacancies, lattice))


def _join_vacancies(parts: list[Part], lattice: Lattice) -> Vacancies:
    """Return the vacancies of all parts, with their clusters numbered as in the joined frame."""
    first_clusters = np.cumsum([0] + [len(part.frame.clusters) for part in parts[:-1]])
    return Vacancies(
        lattice.box.wrap(np.vstack([part.vacancies.positions for part in parts])),
        np.concatenate([part.vacancies.clusters + first for part, first in zip(parts, first_clusters, strict=True)]),
        np.concatenate([part.vacancies.counts for part in parts]),
    )


def _count_other_atoms(state: BoxState, crystal: Crystal) -> int:
    """Count the atoms of the box that belong to no grain: gas, and those that have flown off."""
    if not crystal.polycrystal:
        return crystal.grains[0].occupancy.other_atoms
    all_atoms = state.ranks.total(len(crystal.material.atoms.positions))
    return int(all_atoms - crystal.polycrystal.atoms[:, 0].sum())


def _follow_lattice(state: BoxState, lattice: Lattice, frame: Frame) -> Frame:
    """Add up the lattice's drift, and flag the frame if its structure or its number of sites has changed."""
    previous, state.lattice = state.lattice, lattice
    if previous is None:
        return frame
    if previous.structure is not lattice.structure:
        return flagged(frame, "structure_changed", previous.structure.name, lattice.structure.name)
    central_cell = np.rint((previous.box.centre - previous.origin) @ previous.inverse)
    central_site = previous.box.carry(previous.origin + central_cell @ previous.vectors, lattice.box)
    state.drift = state.drift + lattice.shortest_shift(lattice.origin - central_site)
    counts = [round(each.box.volume / each.site_volume) for each in (previous, lattice)]
    if all(lattice.box.periodic) and all(previous.box.periodic) and counts[0] != counts[1]:
        return flagged(frame, "sites_changed", *counts)
    return frame
