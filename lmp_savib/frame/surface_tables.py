"""The tables on the surface of a slab, wire or particle."""

from .columns import Column, Table
from .grain_tables import GRAIN

OUTLINE = Table(
    "outline",
    "A row for each end of a column of sites, at the surface; kept only in a frame that may be the starting state",
    (
        Column("cell", "i2", "The site's primitive cell, in lattice vectors from its grain's origin", shape=(3,)),
        Column("basis", "u1", "The site within that cell"),
        Column("side", "i1", "1 at a column's upper end and -1 at its lower; 0 for an extra atom on the surface"),
        GRAIN,
    ),
)

# core/compiling/signatures.json uses this name, so that the kernels that take such rows can be compiled ahead.
OUTLINE_ROW = OUTLINE.dtype

HEIGHT_MAP = Table(
    "height_map",
    "In a slab, a row for each tile of a grid over its faces; stored along with the sites",
    (
        Column("tile", "u1", "Its place along the two periodic box vectors", shape=(2,)),
        Column("heights", "f4", "Of both faces, outwards from their mean; NaN where none is seen", "Å", (2,)),
    ),
)

TYPE_PROFILE = Table(
    "type_profile",
    "With a surface and several atom types, a row for each type in each layer of a slab, or else in all the material",
    (
        Column("type", "i2", "Atom type"),
        Column("layer", "i2", "Row of the depth profile; 0 without one"),
        Column("atoms", "i8", "Of that type, gas too"),
        Column("depth", "f4", "Their mean; NaN but in a slab", "Å"),
        Column("straggle", "f4", "The standard deviation of their depths", "Å"),
    ),
)
