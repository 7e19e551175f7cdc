"""The tables that keep all atoms of a frame. docs/file-format.md says how to read them."""

from .columns import Column, Table

ATOM_BLOCKS = Table(
    "atom_blocks",
    "A row for each block of kept atoms",
    (
        Column("atoms", "i4", "How many it holds"),
        Column("bytes", "i4", "Its rows in atom_bytes"),
        Column("step", "f8", "Of the grid that the atoms are rounded to; NaN for atoms that have no position", "Å"),
        Column("corner", "i8", "The block's first grid point, in steps from 0, 0, 0", shape=(3,)),
        Column("shape", "i8", "Its grid points along x, y and z; they are numbered with x running fastest", shape=(3,)),
        Column("first", "i8", "The number of the first atom's grid point"),
        Column("gap_bytes", "u1", "Of the gap from one atom's number to the next one's"),
        Column("type_bytes", "u1", "Of a type less 1; 0 if all are of type 1"),
        Column("cell", "f8", "Box vectors, one a row, as LAMMPS or the file had them", "Å", (3, 3)),
        Column("origin", "f8", "The corner of that box", "Å", (3,)),
        Column("periodic", "?", "Whether that box is periodic along each vector", shape=(3,)),
    ),
)

ATOM_BYTES = Table(
    "atom_bytes",
    "A row for each byte of the blocks",
    (Column("byte", "u1", "Of a block's zlib stream"),),
)

ATOM_TYPES = Table(
    "atom_types",
    "A row for each type of the kept atoms",
    (Column("mass", "f8", "NaN if it is not known", "u"), Column("name", "U16", "Empty if it is not known")),
)

ATOM_TABLES = (ATOM_BLOCKS, ATOM_BYTES, ATOM_TYPES)
ATOM_FIELDS = ("kept_atoms", *(table.name for table in ATOM_TABLES))  # the fields of a Frame that go with its atoms
