"""OVITO's analyses, as the outside truth."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Line:
    burgers: np.ndarray  # Å, box axes
    family_length: float  # of the Burgers vector, in the lattice's own units
    length: float
    points: np.ndarray


def collection(positions, cell):
    from ovito.data import DataCollection

    data = DataCollection()
    data.create_particles(count=len(positions)).create_property("Position", data=positions)
    data.create_cell(np.column_stack([cell.T, np.zeros(3)]), pbc=(True, True, True))
    return data


def dxa_modifier(structure):
    from ovito.modifiers import DislocationAnalysisModifier as Dxa

    return Dxa(input_crystal_structure=getattr(Dxa.Lattice, structure.upper()))


def dxa(positions, cell, structure):
    data = collection(positions, cell)
    data.apply(dxa_modifier(structure))
    return [
        Line(
            np.array(line.spatial_burgers_vector),
            float(np.linalg.norm(line.true_burgers_vector)),
            line.length,
            np.array(line.points),
        )
        for line in data.dislocations.lines
    ]


def grains(positions, cell, structure):
    """The share of the atoms and the orientation of each grain that OVITO's grain segmentation finds."""
    from ovito.modifiers import GrainSegmentationModifier, PolyhedralTemplateMatchingModifier
    from scipy.spatial.transform import Rotation

    data = collection(positions, cell)
    data.apply(PolyhedralTemplateMatchingModifier(output_orientation=True))
    data.apply(GrainSegmentationModifier())
    table = data.tables["grains"]
    return [
        (size / len(positions), Rotation.from_quat(np.array(turn)))
        for size, turn in zip(table["Grain Size"], table["Orientation"], strict=True)
    ]


def wigner_seitz_modifier(reference, cell):
    from ovito.modifiers import WignerSeitzAnalysisModifier
    from ovito.pipeline import StaticSource

    return WignerSeitzAnalysisModifier(reference=StaticSource(data=collection(reference, cell)))


def wigner_seitz(positions, reference, cell):
    """Vacancies and interstitials."""
    data = collection(positions, cell)
    data.apply(wigner_seitz_modifier(reference, cell))
    return data.attributes["WignerSeitz.vacancy_count"], data.attributes["WignerSeitz.interstitial_count"]


def empty_spheres(positions, cell, radius):
    """How many spheres fit between the atoms, by Voronoi vertices and so without any lattice."""
    from scipy.spatial import Delaunay, KDTree

    sides = cell.diagonal()
    copies = (positions % sides + (np.indices((3, 3, 3)).reshape(3, -1, 1).T - 1).reshape(-1, 1, 3) * sides).reshape(
        -1, 3
    )
    copies = copies[np.all((copies > -3 * radius) & (copies < sides + 3 * radius), axis=1)]
    corners = copies[Delaunay(copies).simplices]
    edges = corners[:, 1:] - corners[:, :1]
    to_centre = np.linalg.solve(edges + 1e-9 * np.eye(3), np.square(edges).sum(axis=2, keepdims=True) / 2)[..., 0]
    centres, radii = corners[:, 0] + to_centre, np.linalg.norm(to_centre, axis=1)
    fits = (radii > radius) & np.all((centres >= 0) & (centres < sides), axis=1)
    centres, taken, count = centres[fits][np.argsort(-radii[fits])], np.zeros(fits.sum(), bool), 0
    for row, near in enumerate(KDTree(centres, boxsize=sides).query_ball_point(centres, radius)):
        if not taken[row]:
            taken[near], count = True, count + 1
    return count
