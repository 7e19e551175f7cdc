"""The lattice about single atoms: its structure, and its vectors there.

A structure's first shell is laid on an atom's two nearest bonds in every way that differs. The way that meets most
other bonds names the sites of the neighbours, and least squares then gives the vectors.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .lattice import Lattice, site_steps, unit
from .structures import STRUCTURES, Structure

SHELL = 12  # bonds that fix the orientation
SHELL_REACH = 1.2  # NN; holds both near shells of BCC, which heat mixes
NAMING_REACHES = (0.45, 0.35, 0.25)  # NN from a site, within which an atom counts in each round of the fit
ON_SITE = NAMING_REACHES[-1]  # holds nine atoms in ten at the melting point
CRYSTAL_SHARE = 0.85  # of an atom's neighbours on sites; a fault or a core beside it leaves fewer
MOLTEN_SHARE = 0.5  # the fit puts nearly this many on sites in a melt
SHAPE_TOLERANCE = 0.17  # on the cell's scaled dot products; a strain of 8% passes, and BCC and FCC differ by 0.33
VOTERS = 16  # probes on which the structures are compared first


@dataclass(frozen=True, eq=False)
class LocalLattices:
    """Of those probes that are crystal."""

    structure: Structure
    vectors: np.ndarray  # (P, 3, 3) primitive vectors, Å; indexed in any of the ways that symmetry allows
    scatter: np.ndarray  # (P,) rms offset of the neighbours from their sites, NN
    crystal_share: float  # of all probes
    molten_share: float


def local_lattices(probes: np.ndarray, name: str | None, previous: Lattice | None = None) -> LocalLattices | None:
    """With the structure that fits best, or the one named. ``probes`` (P, K, 3) are vectors to neighbours."""
    if not len(probes):
        return None
    spacing = float(np.median(np.linalg.norm(probes[:, :8], axis=2).mean(axis=1)))
    if not spacing > 0:
        return None
    if name:
        found = fit_probes(probes, STRUCTURES[name], spacing)
    else:
        voters = probes[:: -(-len(probes) // VOTERS)]
        poll = max((fit_probes(voters, each, spacing) for each in STRUCTURES.values()), key=_merit)
        candidates = [poll.structure] if poll.crystal_share > 0.5 else STRUCTURES.values()
        found = max((fit_probes(probes, each, spacing) for each in candidates), key=_merit)
    return found if found.crystal_share else None


def fit_probes(probes: np.ndarray, structure: Structure, spacing: float) -> LocalLattices:
    """``spacing`` is NN in Å, to within a tenth."""
    probes = probes / spacing
    vectors, origins = _oriented(probes[:, :SHELL], structure), np.zeros((len(probes), 1, 3))
    for count, reach in zip((SHELL, None, None), NAMING_REACHES, strict=True):
        sites, offsets = _nearest_sites(probes[:, :count] - origins, vectors, structure)
        terms = np.concatenate([sites, np.ones_like(sites[..., :1])], axis=2)
        weighted = (terms * (_squares(offsets) < reach**2)[..., None]).transpose(0, 2, 1)
        # The ridge keeps a probe with next to no atoms on sites from being singular.
        change = np.linalg.solve(weighted @ terms + 0.01 * np.eye(4), weighted @ offsets)
        vectors, origins = vectors + change[:, :3], origins + change[:, 3:]
    squares = _squares(offsets - terms @ change)
    on_sites = squares < ON_SITE**2
    shares = on_sites.mean(axis=1)
    is_crystal = (shares >= CRYSTAL_SHARE) & (shape_misfit(vectors, structure) < SHAPE_TOLERANCE)
    scatter = np.sqrt((squares * on_sites).sum(axis=1)[is_crystal] / on_sites.sum(axis=1)[is_crystal])
    molten_share = float(np.mean(shares < MOLTEN_SHARE))
    return LocalLattices(structure, vectors[is_crystal] * spacing, scatter, float(is_crystal.mean()), molten_share)


def shape_misfit(vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """(P,) how far primitive cells (P, 3, 3) are from the structure's shape, whatever their size."""
    lengths = np.linalg.norm(vectors, axis=2)
    a = lengths[:, :2].mean(axis=1)
    scaled = vectors / np.column_stack([a, a, np.clip(lengths[:, 2], *np.outer(structure.c_over_a, a))])[..., None]
    wanted = unit(ideal_vectors(structure))
    return np.abs(scaled @ scaled.transpose(0, 2, 1) - wanted @ wanted.T).max(axis=(1, 2))


@cache
def ideal_vectors(structure: Structure) -> np.ndarray:
    """(3, 3) primitive vectors in the crystal's own axes, in NN, with the c/a nearest to that of touching spheres."""
    c_over_a = float(np.clip((8 / 3) ** 0.5, *structure.c_over_a))
    vectors = np.array(structure.primitive) @ structure.conventional(1, c_over_a)
    return vectors / np.linalg.norm(site_steps(structure, 1)[0] @ vectors, axis=1).min()


def _merit(found: LocalLattices) -> float:
    """Scatter counts too, since HCP passes for BCC whose planes are shuffled."""
    return float(np.sum(ON_SITE - found.scatter))


def _oriented(shells: np.ndarray, structure: Structure) -> np.ndarray:
    """(P, 3, 3) the ideal primitive vectors, turned onto first shells (P, SHELL, 3)."""
    bonds = unit(shells[:, :6])
    most_across = np.abs(np.einsum("pki,pi->pk", bonds, bonds[:, 0])).argmin(axis=1)
    frames = _frames(bonds[:, 0], bonds[np.arange(len(bonds)), most_across])
    seen = (shells @ frames.transpose(0, 2, 1)).reshape(-1, 3).astype(np.float32)
    ways, sites = _ways_to_lay(structure)
    squares = (_squares(sites)[..., None] - 2 * sites @ seen.T).min(axis=0) + _squares(seen)
    misfits = np.minimum(squares, NAMING_REACHES[0] ** 2).reshape(len(ways), -1, SHELL).sum(axis=2)
    return ways[misfits.argmin(axis=0)] @ frames


@cache
def _ways_to_lay(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """In the frame of each kind of pair of bonds: the primitive vectors (W, 3, 3) and the first shell (K, W, 3)."""
    vectors = ideal_vectors(structure)
    shell = site_steps(structure, 1)[0] @ vectors
    shell = shell[_squares(shell) < SHELL_REACH**2]
    first, second = np.nonzero(np.abs(unit(shell) @ unit(shell).T) < 0.7)
    to_frames = _frames(shell[first], shell[second]).transpose(0, 2, 1)
    laid = shell @ to_frames
    fingerprints = np.cos(laid @ [1, np.e, np.pi] + 1).sum(axis=1).round(6)
    differing = np.unique(fingerprints, return_index=True)[1]
    return vectors @ to_frames[differing], laid[differing].transpose(1, 0, 2).astype(np.float32)


def _frames(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(P, 3, 3) right-handed axes, one a row: along the first vector, towards the second, and across both."""
    along, across = unit(first), unit(np.cross(first, second))
    frames = np.stack([along, np.cross(across, along), across], axis=1)
    return np.where(across.any(axis=1)[:, None, None], frames, np.eye(3))  # atoms on one spot or in one row


def _nearest_sites(points: np.ndarray, vectors: np.ndarray, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """For points (P, K, 3) near sites: those sites in primitive cells, and the offsets from them."""
    cells, basis = points @ np.linalg.inv(vectors), np.array(structure.basis)
    layers = np.rint(cells[..., 2] * len(basis)).astype(np.int64)
    in_cell = basis.take(layers, axis=0, mode="wrap") if len(basis) > 1 else basis
    sites = np.rint(cells - in_cell) + in_cell
    return sites, (cells - sites) @ vectors


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.square(vectors) @ np.ones(3, vectors.dtype)
