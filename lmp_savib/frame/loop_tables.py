"""The tables of a frame's defect clusters and dislocation loops, with the loops' contours, partials and atoms."""

from .columns import Column, Table
from .grain_tables import GRAIN, TO_GRAIN_BOUNDARY

# The words that some columns can hold; docs/method.md explains them. A word's place is its code in the run file.
MORPHOLOGIES = ("point", "bundle", "loop", "multi_loop", "loop_ring", "ring", "void", "sft", "disordered", "network")
KINDS = ("interstitial", "vacancy")
MOBILITIES = ("glissile", "obstructed", "pinned")
CONFIDENCES = ("high", "medium", "low", "very_low")
CHARACTERS = ("edge", "screw", "mixed")
DISSOCIATIONS = ("none", "two_band", "three_band", "atom_layers", "rim_bands", "stair_rod")
PARTIAL_KINDS = ("shockley", "stair_rod")
SOURCES = ("bundle", "line")

FAMILY = "U16"  # the dtype of the name of a family of directions or planes, such as 1/2<111>

CLUSTERS = Table(
    "clusters",
    "A row for each group of neighbouring defects, single ones included",
    (
        Column("size", "i4", "Interstitials minus vacancies"),
        Column("vacancies", "i4", "Empty sites"),
        Column("morphology", MORPHOLOGIES, "What the cluster is"),
        Column("centre", "f4", "Mean position of its defects, inside the box", "Å", (3,)),
        Column("diameter", "f4", "Of a void: the sphere that holds its vacancies; NaN for other clusters", "Å"),
        GRAIN,
        TO_GRAIN_BOUNDARY,
    ),
)

LOOPS = Table(
    "loops",
    "A row for each dislocation loop, largest first: the perfect-Burgers view",
    (
        Column("id", "i8", "Kept from frame to frame"),
        Column("cluster", "i4", "Row of its cluster among the frame's clusters"),
        Column("kind", KINDS, "The sign of the loop"),
        Column("size", "i4", "Net defects, positive"),
        Column("lines", "i4", "Strings that carry them, which the paper calls lines"),
        Column("burgers_family", FAMILY, "Such as 1/2<111>"),
        Column("burgers", "f8", "In box axes; before any bend, its first non-zero component is positive", "Å", (3,)),
        Column("burgers_magnitude", "f8", "Its length", "Å"),
        Column("habit_family", FAMILY, "Nearest low-index plane family, such as {110}"),
        Column("habit_normal", "f8", "Unit normal of the fitted plane, on the side of the Burgers vector", shape=(3,)),
        Column("habit_deviation", "f8", "Angle between the fitted and the low-index plane", "degrees"),
        Column("habit_confidence", CONFIDENCES, "From the deviation: under 5, 15, 25 degrees, or more"),
        Column("habit_rms", "f8", "Scatter of the strings about the fitted plane", "Å"),
        Column("planarity", "f8", "1 for a flat loop, 0 for a ball"),
        Column("centre", "f8", "Mean position of its strings, inside the box", "Å", (3,)),
        Column("boundary", "i4", "Defects on the rim"),
        Column("bulk", "i4", "Defects inside the rim"),
        Column("perimeter", "f8", "Length of the contour through the outermost strings", "Å"),
        Column("area", "f8", "Area inside that contour", "Å²"),
        Column("diameter", "f8", "Of the circle with that area", "Å"),
        Column("content_diameter", "f8", "Of the circle that holds the loop's defects", "Å"),
        Column("edge_fraction", "f8", "Length-weighted edge character; the screw fraction is 1 minus this"),
        Column("mobility", MOBILITIES, "Alone; entangled with a ring; joined to another bundle, or faulted"),
        Column("interface_lines", "i4", "Strings that also touch a ring or another bundle"),
        Column("dissociation", DISSOCIATIONS, "How FCC partials were found, if any were"),
        Column("split_fraction", "f8", "The share of its rim that is measured to be split into partials"),
        Column("split_width", "f8", "The mean distance between those partials; 0 if there are none", "Å"),
        Column("source", SOURCES, "Described from its bundle of parallel strings, or else from its dislocation line"),
        GRAIN,
        TO_GRAIN_BOUNDARY,
        Column("incomplete", "?", "Much of its cluster is disordered and in no loop, so its size may be too low"),
    ),
)

CONTOURS = Table(
    "contours",
    "A row for each segment of each loop's contour, in order; a segment ends where its loop's next one starts",
    (
        Column("loop", "i4", "Row of the loop among the frame's loops"),
        Column("start", "f4", "First point, unwrapped about the loop's centre", "Å", (3,)),
        Column("edge_fraction", "f4", "The screw fraction is 1 minus this"),
        Column("character", CHARACTERS, "edge or screw above a fraction of 0.8, otherwise mixed"),
    ),
)

PARTIALS = Table(
    "partials",
    "A row for each partial dislocation of a dissociated FCC loop; with the other loops, the partial-resolved view",
    (
        Column("loop", "i4", "Row of the loop among the frame's loops"),
        Column("kind", PARTIAL_KINDS, "The class of the partial"),
        Column("burgers_family", FAMILY, "1/6<112> or 1/6<110>"),
        Column("burgers", "f4", "Burgers vector in box axes", "Å", (3,)),
        Column("habit_normal", "f4", "Unit normal of its {111} plane; of a stair-rod, the line direction", shape=(3,)),
        Column("size", "i4", "Dumbbells in its band; 0 for a stair-rod"),
        Column("diameter", "f4", "Of the circle that holds those dumbbells; NaN for a stair-rod", "Å"),
    ),
)

COMPOSITION = Table(
    "composition",
    "A row for each atom type in each loop",
    (
        Column("loop", "i4", "Row of the loop among the frame's loops"),
        Column("type", "i2", "Atom type"),
        Column("atoms", "i4", "Atoms of the loop's dumbbells; of a vacancy loop, those beside its empty sites"),
    ),
)

DUMBBELLS = Table(
    "dumbbells",
    "A row for each direction family",
    (
        Column("family", FAMILY, "Such as <111>"),
        Column("isolated", "i4", "Dumbbells that are a cluster of their own"),
        Column("clustered", "i4", "Dumbbells in larger clusters"),
    ),
)
