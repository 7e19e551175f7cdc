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


def wigner_seitz_modifier(reference, cell):
    from ovito.modifiers import WignerSeitzAnalysisModifier
    from ovito.pipeline import StaticSource

    return WignerSeitzAnalysisModifier(reference=StaticSource(data=collection(reference, cell)))


def wigner_seitz(positions, reference, cell):
    """Vacancies and interstitials."""
    data = collection(positions, cell)
    data.apply(wigner_seitz_modifier(reference, cell))
    return data.attributes["WignerSeitz.vacancy_count"], data.attributes["WignerSeitz.interstitial_count"]
