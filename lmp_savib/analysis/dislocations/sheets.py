"""Joins the atoms of stacking faults into sheets, on the root, and tells a split core from one that is only wide."""

import numpy as np

from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.components import components, label
from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame.line_tables import FAULTS

from . import thresholds
from .line_rows import largest_first
from .mesh import ALWAYS, IF_SPLIT, IF_WHOLE, SIXTHS, mesh_of
from .stacking import not_close_packed, planes_of

FAULT_ATOMS = np.dtype(
    [
        ("position", "f8", 3),  # Å
        ("area", "f8"),  # Å², the atom's share of the fault
        ("plane", "i4"),  # the fault's place in ``planes_of``
        ("sheet", "i4"),  # a number that the atoms of one sheet share
        ("spans", "?"),  # that sheet meets its own periodic image
    ],
    align=True,
)


def place_fault_atoms(faulted: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """Turn the survey's FAULTED rows into FAULT_ATOMS rows, which are in Å. Their sheets are not known yet."""
    lattice, atoms = occupancy.lattice, np.zeros(len(faulted), FAULT_ATOMS)
    if not len(atoms):
        return atoms
    atoms["position"], atoms["plane"] = occupancy.positions(faulted["site"], faulted["offset"]), faulted["plane"]
    atoms["area"] = faulted["area"].astype(float) * lattice.site_volume / lattice.spacing
    return atoms


def without_narrow_ribbons(
    pierced: np.ndarray, atoms: np.ndarray, occupancy: Occupancy
) -> tuple[np.ndarray, np.ndarray]:
    """Decide which ribbons of fault on prism planes are real, and return the PIERCED and FAULT_ATOMS rows that hold.

    Any core passes through half its Burgers vector, which on a prism plane looks like a fault for a few atoms. A wide
    ribbon keeps its atoms and its partials. A narrow one loses them, and is one whole line.
    """
    lattice = occupancy.lattice
    undecided = np.flatnonzero(pierced["holds"] != ALWAYS)
    on_prism = np.flatnonzero(not_close_packed(lattice.structure)[atoms["plane"]])
    if not len(on_prism) + len(undecided):
        return pierced, atoms

    # A ribbon is a group of such atoms and triangles that lie together.
    triangles = pierced[undecided]
    places = np.vstack([atoms["position"][on_prism], occupancy.positions(triangles["site"])])
    pairs = periodic_pairs(lattice.box, places, places, thresholds.THICKEST_FAULT * lattice.spacing)
    of_atom, of_triangle = np.split(label(len(places), np.column_stack(pairs)), [len(on_prism)])

    # Its width, in NN, is twice its area over the length of the partials along its two sides.
    areas = np.bincount(of_atom, atoms["area"][on_prism], len(places)) / lattice.spacing**2
    is_partial = (triangles["winding"] % SIXTHS).any(axis=1) & (triangles["holds"] == IF_SPLIT)
    lengths = np.bincount(of_triangle, is_partial, len(places)) / mesh_of(lattice.structure).crossings
    is_wide = (2 * areas > thresholds.LEAST_RIBBON * lengths) & (areas > thresholds.LEAST_RIBBON**2)

    is_wrong = triangles["holds"] == np.where(is_wide[of_triangle], IF_WHOLE, IF_SPLIT)
    return np.delete(pierced, undecided[is_wrong]), np.delete(atoms, on_prism[~is_wide[of_atom]])


def find_sheets(atoms: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Join the FAULT_ATOMS rows that lie together on one plane, and return a FAULTS row for each sheet, largest first.

    This also fills in ``sheet`` and ``spans`` of the ``atoms``.
    """
    if not len(atoms):
        return FAULTS.empty()
    box, planes, places = lattice.box, planes_of(lattice.structure), atoms["position"]
    one, other = periodic_pairs(box, places, places, thresholds.THICKEST_FAULT * lattice.spacing)
    is_link = (one < other) & (atoms["plane"][one] == atoms["plane"][other])
    sheets = components(box.fractions(places), np.column_stack([one[is_link], other[is_link]]))
    atoms["sheet"], atoms["spans"] = sheets.labels, sheets.spans[sheets.labels]

    plane_of_sheet = atoms["plane"][np.unique(sheets.labels, return_index=True)[1]]
    normals = unit(np.array([plane.normal for plane in planes]) @ lattice.inverse.T)
    mean_fractions = group_mean(sheets.fractions, atoms["area"], sheets.labels, len(sheets))
    areas = np.bincount(sheets.labels, atoms["area"])
    rows = FAULTS.build(
        len(sheets),
        plane_family=np.array([plane.family for plane in planes])[plane_of_sheet],
        normal=normals[plane_of_sheet] + 0.0,  # adding zero turns -0.0 into 0.0
        centre=box.wrap(box.origin + mean_fractions @ box.cell),
        area=areas,
    )
    return rows[largest_first(areas)]
