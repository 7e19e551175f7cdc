"""The directions, planes and Burgers vectors that a frame is matched against, in box axes."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from lmp_savib.core.lattice import Lattice, cell_block, kept_by_shape, unit
from lmp_savib.core.structures import Structure, parse_fraction, parse_indices
from lmp_savib.errors import OptionError

from . import thresholds


@dataclass(frozen=True, eq=False)
class Members:
    """The members of several families, one for each ± pair."""

    names: np.ndarray  # (F,) str
    family: np.ndarray  # (V,) index into names
    vectors: np.ndarray  # (V, 3)

    @classmethod
    def of(cls, names: tuple[str, ...], vectors: list[np.ndarray]) -> "Members":
        return cls(np.array(names), np.repeat(np.arange(len(names)), list(map(len, vectors))), np.vstack(vectors))

    def nearest(self, directions: np.ndarray) -> np.ndarray:
        return np.abs(directions @ unit(self.vectors).T).argmax(axis=1)


@dataclass(frozen=True, eq=False)
class Families:
    """A bundle's lines run along one of the ``axes``: a perfect Burgers vector, or the normal of a fault plane."""

    directions: Members
    planes: Members
    burgers: Members
    axis_of: np.ndarray  # (V,) the axis of each Burgers vector
    axes: np.ndarray  # (A, 3) unit vectors
    heights: np.ndarray  # (A,) Å: the Burgers vector along the axis
    faulted: np.ndarray  # (A,) bool
    string_spacing: np.ndarray  # (A,) Å: the root of the area for each extra atom, across the axis
    reach: np.ndarray  # (A,) Å: the distance across the axis within which lines are neighbours
    shell_size: np.ndarray  # (A,) strings in the first shell about one

    @staticmethod
    @kept_by_shape
    def of(lattice: Lattice, added: tuple[str, ...], removed: tuple[str, ...]) -> "Families":
        structure = lattice.structure
        directions, planes, states = _chosen(structure, added, removed)
        burgers = Members.of(tuple(name for name, _ in states), [lattice.directions(name) for name, _ in states])
        axes, faulted = unit(burgers.vectors), np.array([bool(plane) for _, plane in states])[burgers.family]
        for index, (_, plane) in enumerate(states):
            if plane:
                normals, members = lattice.normals(plane), burgers.family == index
                axes[members] = normals[np.abs(axes[members] @ normals.T).argmax(axis=1)]
        same = (np.abs(axes @ axes.T) > 1 - 1e-9) & (faulted[:, None] == faulted)
        first, axis_of = np.unique(same.argmax(axis=1), return_inverse=True)
        axes, faulted = axes[first], faulted[first]
        heights = np.abs((axes * burgers.vectors[first]).sum(axis=1))
        c_over_a = round(lattice.parameters[1] / lattice.parameters[0], 2)
        shells = np.array([_shell_size(structure, name, c_over_a) for name, _ in states])
        return Families(
            Members.of(directions, [lattice.directions(name) for name in directions]),
            Members.of(planes, [lattice.normals(name) for name in planes]),
            burgers,
            axis_of,
            axes,
            heights,
            faulted,
            np.sqrt(lattice.site_volume / heights),
            np.where(faulted, thresholds.FAULTED_DISTANCE, thresholds.PARALLEL_DISTANCE) * lattice.spacing,
            shells[burgers.family[first]],
        )


def multiple_name(family: str, times: int) -> str:
    """ "1/2<111>" twice is "<111>"."""
    factor = Fraction(parse_fraction(family)).limit_denominator(100) * times
    return ("" if factor == 1 else str(factor)) + family[family.index("<") :]


@cache
def _chosen(
    structure: Structure, added: tuple[str, ...], removed: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[str, ...], tuple[tuple[str, str | None], ...]]:
    """The direction families, plane families and Burgers states after the user's changes."""
    for name in added + removed:
        if len(parse_indices(name)) != structure.index_count:
            raise OptionError(
                f"The family {name} does not suit {structure.name}, whose families have {structure.index_count} "
                f"indices, as in {structure.directions[0]}. Correct add_families or remove_families."
            )

    def among(name: str, others: tuple[str, ...] | list[str]) -> bool:
        member = unit(structure.variants(name)[0])
        kin = (other for other in others if ("{" in other) == ("{" in name))
        return any(np.abs(unit(structure.variants(other)) @ member).max() > 1 - 1e-9 for other in kin)

    names, states = [*structure.directions, *structure.planes], list(structure.burgers)
    for name in added:
        names += [] if among(name, names) else [name[name.find("<" if "<" in name else "{") :]]
        # Written with its length, a direction is a Burgers vector too. A long one would win votes that it should not.
        if name.find("<") > 0 and not among(name, [state for state, _ in states]):
            states.append((_shortest_translation(structure, name), None))
    for name in removed:
        if not among(name, names + [state for state, _ in states]):
            raise OptionError(f"remove_families has {name}, but the families of {structure.name} are {names}.")
    directions = tuple(name for name in names if "<" in name and not among(name, removed))
    planes = tuple(name for name in names if "{" in name and not among(name, removed))
    kept = tuple(state for state in states if not among(state[0], removed))
    if not (directions and planes and kept):
        raise OptionError("remove_families leaves no direction, plane or Burgers vector. Keep at least one of each.")
    return directions, planes, kept


def _shortest_translation(structure: Structure, direction: str) -> str:
    plain = direction[direction.index("<") :]
    steps = np.rint(structure.variants(plain)[0] @ np.linalg.inv(structure.primitive)).astype(int)
    divisor = np.gcd.reduce(steps)
    return plain if divisor == 1 else f"1/{divisor}{plain}"


@cache
def _shell_size(structure: Structure, burgers: str, c_over_a: float) -> int:
    conventional = structure.conventional(1, c_over_a)
    primitive = np.array(structure.primitive) @ conventional
    vector = structure.variants(burgers)[0] @ conventional
    sites = (cell_block(4)[:, None] + np.array(structure.basis)).reshape(-1, 3) @ primitive
    across = np.unique(np.round(np.cross(sites, unit(vector)), 5) + 0.0, axis=0)
    spacing = np.sqrt(abs(np.linalg.det(primitive)) / len(structure.basis) / np.linalg.norm(vector))
    return int(np.count_nonzero(np.linalg.norm(across, axis=1) < thresholds.SHELL_RADIUS * spacing)) - 1
