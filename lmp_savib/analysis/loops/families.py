"""Lists the paper's crystallographic families in box axes: the directions, habit planes and Burgers vectors.

The structure gives them, and the options ``add_families`` and ``remove_families`` change them.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from lmp_savib.core.lattice import Lattice, cell_block, kept_by_shape, unit
from lmp_savib.core.structures import Structure, parse_fraction, parse_indices
from lmp_savib.errors import OptionError

from . import thresholds

State = tuple[str, str | None]  # a family of Burgers vectors, and its family of fault planes if its loops are faulted
_LARGEST_DENOMINATOR = 100  # of the fraction in a family's name


@dataclass(frozen=True, eq=False)
class Members:
    """The members are the V vectors of F families, with one vector for each ± pair."""

    names: np.ndarray  # (F,) the families, such as "<111>"
    family: np.ndarray  # (V,) each member's index into names
    vectors: np.ndarray  # (V, 3) in box axes: a direction or Burgers vector in Å, or a plane's unit normal

    @classmethod
    def of(cls, names: tuple[str, ...], vectors: list[np.ndarray]) -> "Members":
        """Gather the families with these ``names``, from an array (members, 3) of ``vectors`` for each."""
        return cls(np.array(names), np.repeat(np.arange(len(names)), list(map(len, vectors))), np.vstack(vectors))

    def nearest(self, directions: np.ndarray) -> np.ndarray:
        """Return (N,) the member that is most nearly parallel to each of the ``directions`` (N, 3), in either sense."""
        return np.abs(directions @ unit(self.vectors).T).argmax(axis=1)


@dataclass(frozen=True, eq=False)
class Families:
    """The families are all that the defects and loops of one lattice are matched against.

    A bundle's strings run along one of the A ``axes``: a perfect Burgers vector, or the normal of a fault plane.
    """

    directions: Members  # of dumbbells
    planes: Members  # habit planes
    burgers: Members  # the V Burgers vectors that a loop may have, which the paper calls states
    axis_of: np.ndarray  # (V,) the index into axes of each Burgers vector
    axes: np.ndarray  # (A, 3) unit vectors
    heights: np.ndarray  # (A,) Å: the part of the Burgers vector along the axis
    faulted: np.ndarray  # (A,) bool: the axis is the normal of a fault plane
    string_spacing: np.ndarray  # (A,) Å: the square root of the area for each extra atom, across the axis
    reach: np.ndarray  # (A,) Å: the distance across the axis within which strings are neighbours
    shell_size: np.ndarray  # (A,) the strings in the first shell about one string

    @staticmethod
    @kept_by_shape
    def of(lattice: Lattice, added: tuple[str, ...], removed: tuple[str, ...]) -> "Families":
        """Return the families of a lattice, with those that the user has ``added`` and without those ``removed``.

        The result is cached, and must not be changed. Raise ``OptionError`` if the user's families do not suit.
        """
        structure = lattice.structure
        directions, planes, states = _choose_families(structure, added, removed)
        burgers = Members.of(tuple(name for name, _ in states), [lattice.directions(name) for name, _ in states])
        axes, faulted = _axes_of_burgers_vectors(burgers, states, lattice)
        # Several Burgers vectors of faulted loops may share an axis. The first stands for them all.
        are_same = (np.abs(axes @ axes.T) > thresholds.SAME_DIRECTION_COSINE) & (faulted[:, None] == faulted)
        first, axis_of = np.unique(are_same.argmax(axis=1), return_inverse=True)
        axes, faulted = axes[first], faulted[first]
        heights = np.abs((axes * burgers.vectors[first]).sum(axis=1))
        c_over_a = round(lattice.parameters[1] / lattice.parameters[0], 2)
        shell_sizes = np.array([_count_first_shell(structure, name, c_over_a) for name, _ in states])
        return Families(
            directions=Members.of(directions, [lattice.directions(name) for name in directions]),
            planes=Members.of(planes, [lattice.normals(name) for name in planes]),
            burgers=burgers,
            axis_of=axis_of,
            axes=axes,
            heights=heights,
            faulted=faulted,
            string_spacing=np.sqrt(lattice.site_volume / heights),
            reach=np.where(faulted, thresholds.FAULTED_DISTANCE, thresholds.PARALLEL_DISTANCE) * lattice.spacing,
            shell_size=shell_sizes[burgers.family[first]],
        )


def multiple_name(family: str, times: int) -> str:
    """Return the name of a Burgers family that is taken several ``times``: "1/2<111>" twice is "<111>"."""
    factor = Fraction(parse_fraction(family)).limit_denominator(_LARGEST_DENOMINATOR) * times
    return ("" if factor == 1 else str(factor)) + family[family.index("<") :]


def _axes_of_burgers_vectors(
    burgers: Members, states: tuple[State, ...], lattice: Lattice
) -> tuple[np.ndarray, np.ndarray]:
    """Return (V, 3) the unit axis of the strings for each Burgers vector, and (V,) whether its loops are faulted.

    The axis is the vector's own direction, or for a faulted loop the normal of its fault plane.
    """
    axes = unit(burgers.vectors)
    for index, (_, fault_planes) in enumerate(states):
        if fault_planes:
            normals, is_member = lattice.normals(fault_planes), burgers.family == index
            axes[is_member] = normals[np.abs(axes[is_member] @ normals.T).argmax(axis=1)]
    return axes, np.array([bool(fault_planes) for _, fault_planes in states])[burgers.family]


@cache
def _choose_families(
    structure: Structure, added: tuple[str, ...], removed: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[str, ...], tuple[State, ...]]:
    """Return the structure's families of directions, of planes and of Burgers vectors, after the user's changes."""
    for name in added + removed:
        if len(parse_indices(name)) != structure.index_count:
            raise OptionError(
                f"The family {name} does not suit {structure.name}, whose families have {structure.index_count} "
                f"indices, as in {structure.directions[0]}. Correct add_families or remove_families."
            )
    names, states = [*structure.directions, *structure.planes], list(structure.burgers)
    for name in added:
        if not _is_among(name, names, structure):
            bracket = name.find("<" if "<" in name else "{")
            names.append(name[bracket:])
        # Written with its length, a direction is a Burgers vector too. A long one would win votes that it should not.
        has_length = name.find("<") > 0
        if has_length and not _is_among(name, [state for state, _ in states], structure):
            states.append((_shortest_translation(structure, name), None))
    for name in removed:
        if not _is_among(name, names + [state for state, _ in states], structure):
            raise OptionError(f"remove_families has {name}, but the families of {structure.name} are {names}.")
    directions = tuple(name for name in names if "<" in name and not _is_among(name, removed, structure))
    planes = tuple(name for name in names if "{" in name and not _is_among(name, removed, structure))
    kept = tuple(state for state in states if not _is_among(state[0], removed, structure))
    if not (directions and planes and kept):
        raise OptionError("remove_families leaves no direction, plane or Burgers vector. Keep at least one of each.")
    return directions, planes, kept


def _is_among(name: str, others: tuple[str, ...] | list[str], structure: Structure) -> bool:
    """Return whether a family of directions or planes is one of the ``others``, whatever its length or spelling."""
    member = unit(structure.variants(name)[0])
    of_same_kind = (other for other in others if ("{" in other) == ("{" in name))
    cosines = (np.abs(unit(structure.variants(other)) @ member).max() for other in of_same_kind)
    return any(cosine > thresholds.SAME_DIRECTION_COSINE for cosine in cosines)


def _shortest_translation(structure: Structure, direction: str) -> str:
    """Return the name of the shortest lattice vector along a ``direction``: in BCC, "1<111>" gives "1/2<111>"."""
    plain = direction[direction.index("<") :]
    steps = np.rint(structure.variants(plain)[0] @ np.linalg.inv(structure.primitive)).astype(int)
    divisor = np.gcd.reduce(steps)
    return plain if divisor == 1 else f"1/{divisor}{plain}"


@cache
def _count_first_shell(structure: Structure, burgers: str, c_over_a: float) -> int:
    """Count the strings in the first shell about one string of an ideal crystal, along the ``burgers`` family."""
    conventional = structure.conventional(1, c_over_a)
    primitive = np.array(structure.primitive) @ conventional
    vector = structure.variants(burgers)[0] @ conventional
    sites = (cell_block(4)[:, None] + np.array(structure.basis)).reshape(-1, 3) @ primitive
    # Seen along the vector, the sites of one string coincide. Adding 0.0 turns -0.0 into 0.0.
    across = np.unique(np.round(np.cross(sites, unit(vector)), 5) + 0.0, axis=0)
    spacing = np.sqrt(abs(np.linalg.det(primitive)) / len(structure.basis) / np.linalg.norm(vector))
    return int(np.count_nonzero(np.linalg.norm(across, axis=1) < thresholds.SHELL_RADIUS * spacing)) - 1
