"""Counts the atoms of each class, so that every atom of the box is accounted for.

An atom that fits several classes has the first of these: skin, unexplained, surface, melt, fault, defect.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.dislocations.find import Traced
from lmp_savib.analysis.dislocations.thresholds import MELT_CUBE
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.analysis.occupancy.positions import positions_of
from lmp_savib.analysis.point_defects.count import Defects
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.frame import ATOM_CLASSES, Frame
from lmp_savib.frame.flags import flagged
from lmp_savib.frame.parts import box_of

from .thresholds import SAME_FAULT_ATOM


def count_inside(traced: Traced, defects: Defects, occupancy: Occupancy) -> dict[str, int]:
    """Return on a grain's root how many atoms of its interior lie in melts, in faults and in other defects."""
    lattice = occupancy.lattice.anchored()
    cubes = traced.melts[~traced.melts["frozen"]]
    faulted = traced.fault_atoms["position"]
    marked = np.flatnonzero(defects.sites["type"] > 0)
    molten = 0
    if len(cubes) or len(faulted):
        places = positions_of(defects.sites.take(marked), defects.patches, lattice) + defects.sites["offset"][marked]
        in_melt = nearest_within(lattice.box, places, occupancy.real(cubes["centre"]), MELT_CUBE * lattice.spacing) >= 0
        in_fault = nearest_within(lattice.box, places, occupancy.real(faulted), SAME_FAULT_ATOM * lattice.spacing) >= 0
        # The atoms of a large melt are not among the sites, but its volume is known.
        molten = max(int(in_melt.sum()), round(float(cubes["volume"].sum()) / lattice.site_volume))
        marked = marked[~in_melt & ~in_fault]
    return {"melt": molten, "fault": len(faulted), "defect": len(marked)}


def with_classes(frame: Frame, of_grains: list[dict[str, int]], flown: int) -> Frame:
    """Return the box's frame with its ``atom_classes``, and flagged if it has unexplained regions.

    ``of_grains`` holds each grain's counts by the name of the class, and ``flown`` is the number of atoms that have
    left the material.
    """
    counts = {name: sum(grain.get(name, 0) for grain in of_grains) for name in ATOM_CLASSES}
    counts["skin"] = frame.atoms - frame.interior_atoms - counts["unexplained"]
    counts["gas"], counts["flown"] = frame.other_atoms - flown, flown
    left = frame.interior_atoms  # no class may take more atoms than those before it have left
    for name in ("surface", "melt", "fault", "defect"):
        counts[name] = min(counts[name], left)
        left -= counts[name]
    frame = replace(frame, atom_classes=np.array(list((counts | {"crystal": left}).values())))
    if not len(frame.unexplained):
        return frame
    place = ", ".join(f"{x:.0f}" for x in _middle_of_largest(frame) + 0.0)  # adding 0 turns -0 into 0
    return flagged(frame, "unexplained", f"{counts['unexplained']:,}", place)


def _middle_of_largest(frame: Frame) -> np.ndarray:
    """Return that point (3,) of the largest unexplained region which lies nearest to the region's centre, in Å."""
    rows, box = frame.unexplained, box_of(frame.cell, frame.origin, frame.periodic)
    points = rows["centre"][rows["region"] == np.bincount(rows["region"]).argmax()].astype(float)
    ways = box.shortest(points - points[0])
    return points[np.square(ways - ways.mean(axis=0)).sum(axis=1).argmin()]
