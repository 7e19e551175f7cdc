"""This module describes BCC, FCC and HCP as tables of data. The stages read all that they need of a crystal here.

Families are written as in the literature, in Miller or Miller-Bravais indices. Matrices hold one vector a row.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

Rows = tuple[tuple[float, float, float], ...]
Superlattices = tuple[tuple[str, tuple[str, ...]], ...]

CLASSES = 4  # sites fall into this many classes, and an ordered alloy's sublattices are unions of them
CLASS_PERIOD = 4  # cells along any primitive vector, after which the classes repeat


@dataclass(frozen=True, eq=False)
class Structure:
    """A structure holds all that the analysis knows of one kind of crystal, apart from its size and orientation."""

    name: str  # in lower case, as users give it
    axes: Rows  # directions of the conventional cell's edges
    c_over_a: tuple[float, float]  # the range that the fit accepts
    primitive: Rows  # the primitive vectors, in conventional cells
    # The sites of a cell, in primitive cells. Site b lies in the b-th of equally spaced layers along the third vector.
    basis: Rows
    rotations: tuple[Rows, ...]  # these generate the lattice's proper rotations, acting on conventional indices
    reflections: Rows  # three strong ones that span the reciprocal lattice, in primitive indices
    other_reflections: Rows  # with those, all the shortest that are not extinct, one of each opposite pair
    directions: tuple[str, ...]  # the families of directions that a dumbbell may take
    planes: tuple[str, ...]  # the families of planes that a loop may lie on
    # The Burgers vector of one extra atom on each string along a direction. A lattice translation makes a perfect
    # loop; any other makes a faulted one, which lies on the plane named beside it.
    burgers: tuple[tuple[str, str | None], ...]
    # Weights of a site's three cell indices and its basis index, and a modulus. The remainders are its class's digits.
    class_digits: tuple[tuple[tuple[int, int, int, int], int], ...]
    # The names of ordered alloys. Each variant gives the classes' sublattices, lettered as they first appear.
    superlattices: Superlattices
    twin_planes: tuple[str, ...]  # the families of mirror planes of its twins
    faults: tuple[tuple[str, str], ...] = ()  # the planes of its stacking faults, and the shift across each
    # The Burgers vector that splits, the planes that it splits on, its partials, and their stair-rods
    dissociation: tuple[str, str, str, str] | None = None
    ring_direction: str | None = None  # the direction of the dumbbells in a C15-like cage

    def __reduce__(self) -> tuple[Callable[[str], "Structure"], tuple[str]]:
        """Pickle a structure by its name, so that each rank keeps one object for each structure."""
        return _named, (self.name,)

    @cached_property
    def symmetries(self) -> np.ndarray:
        """The proper rotations (S, 3, 3) of the lattice, as integer matrices that act on conventional indices."""
        found = {np.eye(3, dtype=int).tobytes(): np.eye(3, dtype=int)}
        waiting = list(found.values())
        while waiting:
            for product in waiting.pop() @ np.array(self.rotations, int):
                if product.tobytes() not in found:
                    found[product.tobytes()] = product
                    waiting.append(product)
        return np.array(list(found.values()))

    @cached_property
    def site_classes(self) -> np.ndarray:
        """The class (P, P, P, B) of each site, by its cell modulo P = ``CLASS_PERIOD`` and by its basis index."""
        sites = np.indices((CLASS_PERIOD, CLASS_PERIOD, CLASS_PERIOD, len(self.basis)))
        classes = np.zeros(sites.shape[1:], np.int64)
        for weights, modulus in self.class_digits:
            classes = classes * modulus + np.tensordot(weights, sites, 1) % modulus
        return classes

    @property
    def shortest_reflections(self) -> np.ndarray:
        """The (R, 3) ``reflections``, and then the ``other_reflections``."""
        return np.array(self.reflections + self.other_reflections)

    @property
    def index_count(self) -> int:
        """The number of indices in a direction: 3 for Miller indices, and 4 for Miller-Bravais ones."""
        return len(parse_indices(self.directions[0]))

    def conventional(self, a: float, c: float) -> np.ndarray:
        """Return the edges (3, 3) of the unstrained conventional cell with these parameters, in the crystal's axes."""
        return np.array(self.axes) * np.array([[a], [a], [c]])

    def variants(self, family: str) -> np.ndarray:
        """Return the members (V, 3) of a family such as "1/2<111>" in conventional cells, one of each opposite pair."""
        return _variants(self, family)

    @cache  # noqa: B019 (there are three structures, and they live as long as the program)
    def family_of(self, cells: tuple[float, ...]) -> str:
        """Return the name of the family, such as "1/2<111>", of a Burgers vector that is given in primitive cells."""
        u, v, w = (Fraction(x).limit_denominator(6) for x in np.array(cells) @ np.array(self.primitive, float))
        if self.index_count == 4:
            low, middle, high = sorted(map(abs, ((2 * u - v) / 3, (2 * v - u) / 3, (u + v) / 3)))
            indices = [middle, low, -high, abs(w)]
        else:
            indices = sorted(map(abs, (u, v, w)), key=lambda index: (not index, index))
        factor = Fraction(math.gcd(*(int(6 * index) for index in indices)), 6)
        return f"{'' if factor == 1 else factor}<{''.join(str(index / factor) for index in indices)}>"


def _named(name: str) -> Structure:
    """Return the one structure with this name."""
    return STRUCTURES[name]


@cache
def _variants(structure: Structure, family: str) -> np.ndarray:
    """Apply all symmetries to a family's indices, and keep one of each opposite pair."""
    indices = parse_indices(family)
    if "{" in family:
        members = structure.symmetries @ np.array([*indices[:2], indices[-1]])
    else:
        shared = indices[2] if len(indices) == 4 else 0
        members = np.array([indices[0] - shared, indices[1] - shared, indices[-1]]) @ structure.symmetries
    leading = members[np.arange(len(members)), np.argmax(members != 0, axis=1)]
    return np.unique(members * np.sign(leading)[:, None], axis=0)[::-1] * parse_fraction(family)


def parse_indices(family: str) -> tuple[int, ...]:
    """Return the indices of a family such as "1/3<11-20>" or "{110}". Raise ``ValueError`` for any other text."""
    match = re.fullmatch(r"(?:\d+/[1-9]\d*|\d+)?(?:<((?:-?\d){3,4})>|\{((?:-?\d){3,4})\})", family)
    indices: tuple[int, ...] = tuple(map(int, re.findall(r"-?\d", match[1] or match[2]))) if match else ()
    if not any(indices) or (len(indices) == 4 and sum(indices) != indices[3]):
        raise ValueError(family)
    return indices


def parse_fraction(family: str) -> float:
    """Return the factor in front of a family, such as 0.5 for "1/2<111>", or 1 if it has none."""
    numerator, _, denominator = re.split("[<{]", family)[0].partition("/")
    return int(numerator or 1) / int(denominator or 1)


_IDENTITY: Rows = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_CUBIC_ROTATIONS: tuple[Rows, ...] = (((0, 1, 0), (-1, 0, 0), (0, 0, 1)), ((0, 1, 0), (0, 0, 1), (1, 0, 0)))
_CUBIC_PLANES = ("{110}", "{111}", "{100}", "{112}")
_ONE_IN_FOUR = ("ABBB", "ABAA", "AABA", "AAAB")
_TWO_IN_FOUR = ("AABB", "ABAB", "ABBA")

BCC = Structure(
    name="bcc",
    axes=_IDENTITY,
    c_over_a=(1, 1),
    primitive=((-0.5, 0.5, 0.5), (0.5, -0.5, 0.5), (0.5, 0.5, -0.5)),
    basis=((0, 0, 0),),
    rotations=_CUBIC_ROTATIONS,
    reflections=_IDENTITY,
    other_reflections=((1, -1, 0), (1, 0, -1), (0, 1, -1)),
    directions=("<111>", "<100>", "<110>"),
    planes=_CUBIC_PLANES,
    burgers=(("1/2<111>", None), ("<100>", None)),
    class_digits=(((1, 1, 1, 0), 4),),
    superlattices=(("B2", ("ABAB",)), ("B32", ("AABB", "ABBA")), ("D03", _ONE_IN_FOUR), ("L21", ("ABAC", "ABCB"))),
    twin_planes=("{112}",),
    ring_direction="<110>",
)

FCC = Structure(
    name="fcc",
    axes=_IDENTITY,
    c_over_a=(1, 1),
    primitive=((0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)),
    basis=((0, 0, 0),),
    rotations=_CUBIC_ROTATIONS,
    reflections=_IDENTITY,
    other_reflections=((1, 1, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1)),
    directions=("<110>", "<100>", "<111>", "<112>", "<221>"),
    planes=_CUBIC_PLANES,
    burgers=(("1/2<110>", None), ("1/3<111>", "{111}"), ("<100>", None)),
    class_digits=(((0, 1, 1, 0), 2), ((1, 0, 1, 0), 2)),
    superlattices=(("L12", _ONE_IN_FOUR), ("L10", _TWO_IN_FOUR)),
    twin_planes=("{111}",),
    faults=(("{111}", "1/6<112>"),),
    dissociation=("1/2<110>", "{111}", "1/6<112>", "1/6<110>"),
)

HCP = Structure(
    name="hcp",
    axes=((1, 0, 0), (-0.5, 0.75**0.5, 0), (0, 0, 1)),
    c_over_a=(1.3, 2.1),
    primitive=_IDENTITY,
    basis=((0, 0, 0), (1 / 3, 2 / 3, 0.5)),
    rotations=(((1, 1, 0), (-1, 0, 0), (0, 0, 1)), ((0, 1, 0), (1, 0, 0), (0, 0, -1))),
    reflections=((1, 0, 1), (0, 1, 1), (1, -1, 1)),
    other_reflections=((1, 0, -1), (0, 1, -1), (1, -1, -1), (1, 0, 0), (0, 1, 0), (1, -1, 0), (0, 0, 2)),
    directions=("<11-20>", "<0001>", "<11-23>", "<10-11>"),
    planes=("{0001}", "{10-10}", "{11-20}", "{10-11}", "{11-22}"),
    burgers=(("1/3<11-20>", None), ("1/2<0001>", "{0001}"), ("1/6<20-23>", "{0001}"), ("1/3<11-23>", None)),
    class_digits=(((1, 0, 0, 1), 2), ((0, 1, 0, 0), 2)),
    superlattices=(("D019", _ONE_IN_FOUR), ("B19", _TWO_IN_FOUR)),
    twin_planes=("{10-12}", "{11-21}", "{10-11}", "{11-22}"),
    faults=(("{0001}", "1/3<10-10>"), ("{10-10}", "1/6<11-20>")),
)

STRUCTURES = {structure.name: structure for structure in (BCC, FCC, HCP)}
