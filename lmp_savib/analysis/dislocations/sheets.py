"""The root's part of the faults: their atoms become sheets, and a ribbon that is only a wide core stays one line."""

import numpy as np

from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy
from lmp_savib.core.components import components, label
from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice, unit
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame.line_tables import FAULTS

from . import thresholds
from .mesh import ALWAYS, IF_SPLIT, IF_WHOLE, SIXTHS, mesh_of
from .stacking import planes_of

# In Å and Å². The last two tell the sheet that it is in, and whether that meets its own periodic image.
FAULT_ATOMS = np.dtype(
    [("position", "f8", 3), ("area", "f8"), ("plane", "i4"), ("sheet", "i4"), ("spans", "?")], align=True
)


def fault_atoms(faulted: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """FAULT_ATOMS rows, from the survey's."""
    lattice, atoms = occupancy.lattice, np.zeros(len(faulted), FAULT_ATOMS)
    if not len(atoms):
        return atoms
    atoms["position"], atoms["plane"] = occupancy.positions(faulted["site"], faulted["offset"]), faulted["plane"]
    atoms["area"] = faulted["area"].astype(float) * lattice.site_volume / lattice.spacing
    return atoms


def without_narrow_ribbons(
    pieces: np.ndarray, atoms: np.ndarray, occupancy: Occupancy
) -> tuple[np.ndarray, np.ndarray]:
    """Any core passes through half its Burgers vector, which on a prism plane looks like a fault for a few atoms."""
    lattice, undecided = occupancy.lattice, np.flatnonzero(pieces["holds"] != ALWAYS)
    is_shallow = ~np.array([plane.is_close_packed for plane in planes_of(lattice.structure)], bool)
    shallow, split = np.flatnonzero(is_shallow[atoms["plane"]]), pieces[undecided]
    if not len(shallow) + len(undecided):
        return pieces, atoms
    places = np.vstack([atoms["position"][shallow], occupancy.positions(split["site"])])
    pairs = periodic_pairs(lattice.box, places, places, thresholds.THICKEST_FAULT * lattice.spacing)
    of_atom, of_piece = np.split(label(len(places), np.column_stack(pairs)), [len(shallow)])
    areas = np.bincount(of_atom, atoms["area"][shallow], len(places)) / lattice.spacing**2
    is_partial = (split["winding"] % SIXTHS).any(axis=1) & (split["holds"] == IF_SPLIT)
    edges = np.bincount(of_piece, is_partial, len(places)) / mesh_of(lattice.structure).crossings
    is_wide = (2 * areas > thresholds.LEAST_RIBBON * edges) & (areas > thresholds.LEAST_RIBBON**2)
    refuted = split["holds"] == np.where(is_wide[of_piece], IF_WHOLE, IF_SPLIT)
    return np.delete(pieces, undecided[refuted]), np.delete(atoms, shallow[~is_wide[of_atom]])


def find_sheets(atoms: np.ndarray, lattice: Lattice) -> np.ndarray:
    """FAULTS rows. Also fills in each atom's sheet."""
    if not len(atoms):
        return FAULTS.empty()
    box, planes, places = lattice.box, planes_of(lattice.structure), atoms["position"]
    one, other = periodic_pairs(box, places, places, thresholds.THICKEST_FAULT * lattice.spacing)
    joined = (one < other) & (atoms["plane"][one] == atoms["plane"][other])
    sheets = components(box.fractions(places), np.column_stack([one[joined], other[joined]]))
    atoms["sheet"], atoms["spans"] = sheets.labels, sheets.spans[sheets.labels]
    plane = atoms["plane"][np.unique(sheets.labels, return_index=True)[1]]
    areas = np.bincount(sheets.labels, atoms["area"])
    rows = FAULTS.build(
        len(sheets),
        plane_family=np.array([each.family for each in planes])[plane],
        normal=unit(np.array([each.normal for each in planes]) @ lattice.inverse.T)[plane] + 0.0,
        centre=box.wrap(
            box.origin + group_mean(sheets.fractions, atoms["area"], sheets.labels, len(sheets)) @ box.cell
        ),
        area=areas,
    )
    return rows[np.argsort(-areas.round(3), kind="stable")]
