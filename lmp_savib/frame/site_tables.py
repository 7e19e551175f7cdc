"""The tables of marked sites, which are empty, shared or strained, and of the lattices that they lie on."""

from .columns import Column, Table
from .grain_tables import GRAIN

# A frame is crowded if it has more marked sites than this share of its atoms. Their offsets are then rounded, so that
# they can be stored compressed.
CROWDED_SHARE = 0.05
ROUNDED_TO = 1 / 64  # Å, the step of that rounding; a quarter of the thermal motion at room temperature

SITES = Table(
    "sites",
    "A row for each empty site, each atom on a shared site and each displaced atom",
    (
        Column("cell", "i2", "The site's primitive cell, in lattice vectors from its patch's origin", shape=(3,)),
        Column("basis", "u1", "The site within that cell: 0, or in HCP 0 or 1"),
        Column("type", "i2", "The atom's type; 0 for an empty site"),
        Column("offset", "f4", "From the site to the atom", "Å", (3,)),
        Column("patch", "i4", "Row of the lattice that the site belongs to among the frame's patches"),
        Column("open", "?", "An empty site that has room for an atom"),
    ),
)

PATCHES = Table(
    "patches",
    "A row for each rigid lattice that sites are counted on: each grain's own, those of clusters beside slip, and "
    "pieces of these that a bend has moved",
    (
        Column("centre", "f8", "Of the cluster or piece, in the straightened crystal", "Å", (3,)),
        Column("origin", "f8", "Where the cell 0, 0, 0 would lie", "Å", (3,)),
        Column("vectors", "f8", "Primitive lattice vectors, one a row", "Å", (3, 3)),
        GRAIN,
        Column("whole", "i4", "Row of the patch that it is a piece of; otherwise -1"),
    ),
)
