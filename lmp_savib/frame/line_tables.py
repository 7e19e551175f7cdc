"""The tables of a frame's dislocation lines, stacking faults and melts, and of other places where no lattice fits."""

from .columns import Column, Table
from .grain_tables import GRAIN, TO_GRAIN_BOUNDARY

ENDS = ("closed", "junction", "surface", "melt", "boundary")  # what a line can end on

LINES = Table(
    "dislocation_lines",
    "A row for each dislocation line, longest first: from one junction or end to the next, or all the way round",
    (
        Column("burgers_family", "U16", "Such as 1/2<111>"),
        Column(
            "burgers",
            "f8",
            "In box axes, for the sense of its points; its first non-zero component is positive",
            "Å",
            (3,),
        ),
        Column("length", "f8", "Along its points", "Å"),
        Column("edge_fraction", "f8", "Length-weighted edge character; the screw fraction is 1 minus this"),
        Column("loop", "i8", "Id of the loop whose rim it is; otherwise -1"),
        Column("partial", "?", "Its Burgers vector is no lattice vector, so it is the edge of a fault"),
        Column("spans", "?", "It is part of lines that run through the box, or from surface to surface"),
        Column("start", ENDS, "What its first point lies on; surface includes a void's"),
        Column("end", ENDS, "The same for its last point"),
        Column("junctions", "i4", "A number for each of the two, which lines that meet there share", shape=(2,)),
        Column("patch", "i4", "Row of the patch whose sites hold its defects; -1 if no rigid lattice fits about it"),
        GRAIN,
        Column("grain_boundary_distance", "f4", "From its point that is nearest to one; NaN without one", "Å"),
        Column("deformation", "f4", "A bend has taken the mean lattice's vector v to v @ this", shape=(3, 3)),
    ),
)

POINTS = Table(
    "dislocation_points",
    "A row for each point of each dislocation line, in order; a closed line repeats its first, up to a box vector",
    (
        Column("line", "i4", "Row of the line among the frame's lines"),
        Column("position", "f4", "Unwrapped from the line's first point, which is inside the box", "Å", (3,)),
    ),
)

FAULTS = Table(
    "faults",
    "A row for each sheet of stacking fault, largest first",
    (
        Column("plane_family", "U16", "Such as {111}"),
        Column("normal", "f4", "Unit normal in box axes", shape=(3,)),
        Column("centre", "f4", "Inside the box", "Å", (3,)),
        Column("area", "f4", "Counted once, however many layers thick the fault is", "Å²"),
        GRAIN,
        TO_GRAIN_BOUNDARY,
    ),
)

MELTS = Table(
    "melts",
    "A row for each cube of 3.2 NN in which the box holds no crystal",
    (
        Column("melt", "i4", "A number that cubes which touch share"),
        Column("centre", "f4", "Inside the box", "Å", (3,)),
        Column("frozen", "?", "Its atoms are known to be too slow for a liquid"),
        GRAIN,
        Column("strain_pairs", "i4", "In a melt's first row, the pairs that its pressure makes on a rigid lattice"),
        Column("volume", "f4", "Its share of the liquid; 0 where the crystal is only hot", "Å³"),
    ),
)

UNEXPLAINED = Table(
    "unexplained",
    "A row for each point of a region that is neither the grain's crystal nor a melt. No defect is counted within 4 NN",
    (
        Column("region", "i4", "A number that neighbouring points share; the largest region of a grain comes first"),
        Column("centre", "f4", "Inside the box", "Å", (3,)),
        GRAIN,
    ),
)

OMITTED = Table(
    "omitted",
    "A row for each cube of about 5 NN in a large melt or cavity, whose defects are counted but not among the sites",
    (
        Column("region", "i4", "A number that cubes which touch share"),
        Column("centre", "f4", "Inside the box", "Å", (3,)),
        Column("vacancies", "i4", "Its empty sites"),
        Column("interstitials", "i4", "Its extra atoms"),
        Column("molten", "?", "It lies in a melt, and not in a cavity"),
        GRAIN,
    ),
)

MOVED_SITES = Table(
    "moved_sites",
    "Beside slip, a row for each empty or shared site on no patch; and one for each hole on no empty site",
    (
        Column("position", "f4", "Inside the box", "Å", (3,)),
        Column("excess", "f4", "-1 for an empty site, 0 for such a hole, and otherwise the extra atoms"),
        Column("axis", "i1", "Of a dumbbell, in box axes and at any scale; otherwise zero", shape=(3,)),
        GRAIN,
        Column("open", "?", "It has room for an atom"),
    ),
)
