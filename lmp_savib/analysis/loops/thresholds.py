"""The fixed thresholds of the loop stages. Lengths are in NN, the nearest-neighbour distance.

Distances between sites take a few fixed values, so each reach lies between two of them, clear of strain.
"""

# Motifs
POINTING = 0.7  # cosine within which an atom moves along the line to a defect; a <111> shift in FCC gives 0.82
COLLAPSE = 0.35  # net approach of its neighbours at which a vacancy has closed, and so has an axis
CORE_OFFSET = 0.45  # an atom this far out belongs to a defect's core and joins clusters; elastic fields stay below
FAULT_OFFSET = 0.5  # a stacking fault shifts atoms by 0.58

# Lines and edges
MERGE_DISTANCE = 0.2  # between the axes of collinear primitives; distinct strings lie further apart
PARALLEL_DISTANCE = 1.47  # between the axes of parallel neighbours; the paper's 1.5 lies too near a lattice distance
FAULTED_DISTANCE = 1.85  # the same in a faulted loop, whose sites lie up to 0.58 to the side of its atoms
AXIAL_SLACK = 0.15  # added to axial_reach, which would otherwise fall on a lattice distance
RING_DISTANCE = 1.75  # the paper's a√2 is 1.63, exactly the spacing in a C15 cage
RING_ANGLE = 45.0  # degrees; the paper's 60 is exactly the cage's angle, which heat lowers to 51
CAGE_COSINES = (0.3, 0.7)  # two <110> in a cage meet at 60°, and not at 90°
LEAST_RING = 3  # dumbbells in the smallest C15-like motif, a triangle
LEAST_HOST = 10  # defects in a patch of one axis that takes in the smaller, unsettled patches on its rim
RIM_SHARE = 0.15  # of its host, up to which even a settled patch is just a turned piece of rim
LARGEST_RIM_PATCH = 6  # defects; one more could be a loop
LEAST_BUNDLE = 3  # net defects in a parallel component that can pin a loop

# Alignment is the share of the squared displacements that lies along a direction: 1/3 at random, 1 if all do.
FIRM_ALIGNMENT = 0.85  # a primitive this well aligned, beside two like it, keeps its direction against its neighbours
# A clean loop has over 0.9. One in a tangle has down to 0.62, which chance gives a few dumbbells but not many.
LOOP_ALIGNMENT = 0.75  # for a small loop or a vacancy loop
LARGE_LOOP_ALIGNMENT = 0.6
SMALL_AND_LARGE = (7, 25)  # interstitials between which the one goes over into the other
FAULTED_ALIGNMENT = 0.55  # lower, since a faulted loop's dumbbells lean to three sides; it must be flat as well
FAULTED_THICKNESS = 0.85  # layers, rms; a faulted loop's defects lie in up to three
COLLAPSED_SHARE = 0.5  # of a vacancy loop's vacancies must have closed; a void's have not

# Loops. The string spacing is the root of the area for each string, seen along the Burgers vector.
SHELL_RADIUS = 1.32  # string spacings; takes in a square net's 4 neighbours, and a triangular net's 6
BULK_SHARE = 0.8  # of the shell that a bulk line has: the paper's 5 of 6, and 4 of 4
ALPHA_RADIUS = 1.3  # string spacings; the contour bridges one missing line but follows wider bays
DOUBLED_SHARE = 0.7  # of its strings that hold a second extra atom, for the Burgers vector to be doubled
STEEPEST_HABIT = 60.0  # degrees from the strings; a steeper fit has mistaken scatter along them for width
PURE_CHARACTER = 0.8  # the paper's limit for calling a segment edge or screw
CONFIDENCE_ANGLES = (5.0, 15.0, 25.0)  # degrees; the paper's limits of high, medium and low

# Fault tetrahedra and pyramids
LEAST_TETRAHEDRON = 6  # vacancies
FAULTED_SHARE = 0.6  # of its marked atoms that lie beyond the core offset; a melt or a loop has under 0.5
TETRAHEDRON_THICKNESS = 0.45  # least over greatest rms extent
THIRD_FACE = 0.1  # of its fault area, on the third plane; a loop and its ribbons lie on one or two
STAIR_ROD_SHARE = 1 / 3  # of its lines; a truncated tetrahedron has half

# Beside the lines
RIM_REACH = 2.0  # from a line to the defects of its loop, which slide along their strings
ONE_LOOP = 0.25  # of a circuit's dipole that one Burgers vector may leave over; a tetrahedron leaves 0.8
BEYOND_RIM = 1.2  # from the line, across the strings, that a loop's defects may lie; more if its Burgers vector is long
LEAST_ENCLOSED = 12  # defects inside a circuit that is a loop without any bundle; smaller ones are mere clusters
ENCLOSED_SHARE = 0.7  # of them that a bundle must hold to describe the loop; a clean one has 1.0 to 1.25
FULLEST_RIM = 2.0  # times as many defects as it encloses, beyond which a line is just a part of their cluster
WIDEST_RIBBON = 12.0  # that is measured on a loop
WHOLE_RIM = 0.9  # of a loop's Burgers vector that one line carries, if the loop is not split there

# FCC partials
LEAST_PARTIAL_DUMBBELLS = 7
BAND_SHARE = 0.2  # of the dumbbells in a well-populated band
BANDS_COVER = 0.75  # of the dumbbells in three adjacent bands, for the loop to lie on that plane
OWN_BAND_SHARE = 0.15  # of the dumbbells on each of a folded loop's three planes, and on no other
FOLD_COVER = 0.9  # of the dumbbells on any of the three
ATOM_LAYER_HEIGHT = 0.25  # layers from its site's plane at which a dumbbell's atom counts for the layer on that side
LEAST_FACET = 4  # dumbbells in a stretch of rim that is long enough to split
