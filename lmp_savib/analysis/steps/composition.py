"""The last steps, for a box with several atom types: where each type gathers, and how the types are ordered."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.chemistry.order import find_order
from lmp_savib.analysis.chemistry.solutes import PLACE, find_enrichment, places_of
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.analysis.state import BoxState
from lmp_savib.analysis.surfaces.depth import type_profile
from lmp_savib.frame import Frame
from lmp_savib.frame.flags import flagged

from .describe import Part
from .occupy import Crystal


def add_chemistry(state: BoxState, frame: Frame, crystal: Crystal, parts: dict[int, Part]) -> Frame:
    """Add an alloy's enrichment at defects and its chemical order. Return the frame of a pure metal unchanged."""
    types = crystal.material.lattice_types or state.gas.all_types
    if len(types) < 2:
        return frame
    occupancies = crystal.occupancies
    found = {n: places_of(part.frame, part.vacancies, lattice_of(part.frame)) for n, part in parts.items()}
    places = [found.get(number, np.zeros(0, PLACE)) for number in occupancies]
    enrichment = find_enrichment(list(occupancies.values()), types, places, state.ranks, crystal.team)
    order = find_order(occupancies, types, state.ranks, crystal.team)
    grains = frame.grains.copy()
    grains["ordering"] = order.orderings
    state.stopwatch.lap("survey")
    return replace(
        flagged(frame, "order_unknown") if order.is_unknown else frame,
        enrichment=enrichment,
        grains=grains,
        sublattices=order.sublattices,
        short_range_order=order.short_range_order,
        antisites=order.antisites,
        long_range_order=order.long_range_order,
        ordered_share=order.ordered_share,
    )


def add_type_profile(state: BoxState, frame: Frame, crystal: Crystal) -> Frame:
    """Add the number of atoms of each type against depth, if the box has a surface and several types."""
    types, ranks = state.gas.all_types, state.ranks
    if not crystal.material.vacuum or len(types) < 2:
        return frame
    profile = type_profile(crystal.material.atoms, types, ranks.broadcast(frame.surfaces), ranks)
    state.stopwatch.lap("survey")
    return replace(frame, type_profile=profile)
