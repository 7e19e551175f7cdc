"""The tables on grains, their boundaries and their chemical order."""

from .columns import Column, Table

LAYER = 5.0  # Å, the thickness of each layer of GRAIN_BOUNDARY_PROFILE, which is part of the file format

# Several tables share these two columns.
GRAIN = Column("grain", "i4", "Id of its grain")
TO_GRAIN_BOUNDARY = Column("grain_boundary_distance", "f4", "From its centre to the nearest; NaN without one", "Å")

GRAINS = Table(
    "grains",
    "A row for each grain, largest first; a single crystal has one",
    (
        Column("id", "i4", "Kept from frame to frame"),
        Column("structure", "U8", "bcc, fcc or hcp"),
        Column("ordering", "U8", "Of an ordered alloy, such as B2 or L12; otherwise empty"),
        Column("lattice_vectors", "f8", "Primitive lattice vectors in box axes, one a row", "Å", (3, 3)),
        Column("lattice_origin", "f8", "One of its lattice sites", "Å", (3,)),
        Column("atoms", "i8", "Of the lattice types; each atom counts for its nearest grain"),
        Column("interior_atoms", "i8", "Those of them that are far enough from a boundary for defects to be seen"),
        Column("diameter", "f8", "Of the sphere that holds its atoms", "Å"),
        Column("centre", "f8", "Inside the box; the box's own along an axis that the grain fills evenly", "Å", (3,)),
        Column("cell", "f8", "The vectors of a box about it, in which its sites are numbered", "Å", (3, 3)),
        Column("origin", "f8", "That box's corner", "Å", (3,)),
        Column("periodic", "?", "Whether the grain goes on into its own image along each of these vectors", shape=(3,)),
    ),
)

GRAIN_BOUNDARIES = Table(
    "grain_boundaries",
    "A row for each pair of grains that touch, largest area first",
    (
        Column("grains", "i4", "Their ids", shape=(2,)),
        Column("area", "f8", "Of all the surface that they share", "Å²"),
        Column(
            "misorientation", "f8", "The least turn from one lattice to the other; NaN between structures", "degrees"
        ),
        Column("sigma", "i2", "Of the coincidence site lattice that two cubic grains are near, up to 19; otherwise 0"),
        Column("coherent_twin", "?", "The grains are twins, and most of the boundary lies on their mirror plane"),
    ),
)

FACETS = Table(
    "facets",
    "A row for each flat piece of grain boundary, about 4.5 NN wide; stored along with the sites",
    (
        Column("grain_boundary", "i4", "Row among the frame's grain boundaries"),
        Column("centre", "f4", "Inside the box", "Å", (3,)),
        Column("normal", "f4", "Unit normal, from the boundary's first grain to its second", shape=(3,)),
        Column("area", "f4", "Of the piece", "Å²"),
    ),
)

GRAIN_BOUNDARY_PROFILE = Table(
    "grain_boundary_profile",
    "In a polycrystal, a row for each layer of 5 Å, by the distance to the nearest grain boundary",
    (
        Column("distance", "f4", "Of its middle", "Å"),
        Column("volume", "f4", "Of the part of it in which defects can be seen", "Å³"),
        Column("open_vacancies", "i4", "In it"),
        Column("interstitials", "i4", "Surviving ones, by the centres of their clusters"),
        Column("loops", "i4", "By their centres"),
        Column("dislocation_length", "f4", "In it", "Å"),
    ),
)

SUBLATTICES = Table(
    "sublattices",
    "A row for each atom type that has a sublattice of its own, in each ordered grain",
    (
        GRAIN,
        Column("type", "i2", "Atom type"),
        Column("atoms", "i8", "Of that type, alone on their sites in the ordered phase"),
        Column("antisites", "i8", "Those of them that are on another type's sublattice"),
        Column("long_range_order", "f8", "The type's share of its own sublattice, less its share of the others"),
    ),
)

SHORT_RANGE_ORDER = Table(
    "short_range_order",
    "In an alloy, a row for each ordered pair of atom types",
    (
        Column("type_a", "i2", "The atom in the middle"),
        Column("type_b", "i2", "Its neighbour in the first shell"),
        Column("pairs", "i8", "How often that was counted"),
        Column("alpha", "f8", "Warren and Cowley's parameter: 1 - P(b beside a) / (share of b)"),
        Column("second_pairs", "i8", "As pairs, with b in the second shell"),
        Column("second_alpha", "f8", "As alpha, for the second shell"),
    ),
)
