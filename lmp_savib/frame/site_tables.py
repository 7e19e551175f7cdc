"""The table of marked sites."""

from .columns import Column, Table

CROWDED = 0.05  # marked sites for each atom, from which their offsets are rounded and stored compressed
ROUNDED_TO = 1 / 64  # Å, a quarter of the thermal motion at room temperature

SITES = Table(
    "sites",
    "A row for each empty site, each atom on a shared site and each displaced atom",
    (
        Column("cell", "i2", "The site's primitive cell, in lattice vectors from the lattice origin", shape=(3,)),
        Column("basis", "u1", "The site within that cell: 0, or in HCP 0 or 1"),
        Column("type", "i2", "The atom's type; 0 for an empty site"),
        Column("offset", "f4", "From the site to the atom", "Å", (3,)),
    ),
)
