"""Holds the fixed thresholds of the loop stages. Most lengths are in NN, the nearest-neighbour distance.

Distances between sites take a few fixed values, so each reach lies between two of them, clear of strain.
"""

# Line primitives
POINTING = 0.7  # cosine above which an atom moves straight to or from a defect; a <111> shift in FCC gives 0.82
COLLAPSE = 0.35  # NN that its neighbours approach in sum, at which a vacancy has closed and so has an axis
CORE_OFFSET = 0.45  # NN from its site at which an atom is in a core and joins clusters; elastic fields stay below
FAULT_OFFSET = 0.5  # NN from its site at which an atom is taken to lie in a stacking fault, which shifts atoms by 0.58

# Orientation. A domain is a connected set of primitives that have been given the same axis.
LEAST_AGREEING = 2  # neighbours must share a primitive's axis for it to be firm; other primitives follow theirs
LEAST_HOST = 10  # defects in a domain that takes in the smaller, unsettled domains on its rim
RIM_SHARE = 0.15  # of its host's size, up to which even a settled domain is just a turned piece of rim
LARGEST_RIM_DOMAIN = 6  # defects in such a piece of rim; one more could be a loop

# Strings and parallel edges
MERGE_DISTANCE = 0.2  # NN between the axes of collinear primitives; distinct strings lie further apart
PARALLEL_DISTANCE = 1.47  # NN between parallel neighbours' axes; the paper's 1.5 lies too near a lattice distance
FAULTED_DISTANCE = 1.85  # NN: the same in a faulted loop, whose sites lie up to 0.58 to the side of its atoms
AXIAL_SLACK = 0.15  # NN added to the option axial_reach, which would otherwise fall on a lattice distance
LEAST_BUNDLE = 3  # defects in a parallel component that counts as a bundle of its own, and so can pin a loop

# Rings
RING_DISTANCE = 1.75  # NN between the dumbbells of a ring edge; the paper's a√2 is 1.63, exactly a C15 cage's spacing
RING_ANGLE = 45.0  # degrees between their axes; the paper's 60 is exactly the cage's angle, which heat lowers to 51
CAGE_COSINES = (0.3, 0.7)  # the range of the cosine between two <110> in a cage, which meet at 60° and not at 90°
LEAST_RING = 3  # dumbbells in the smallest C15-like motif, a triangle

# Alignment is the share of the squared displacements that lies along a direction: 1/3 at random, 1 if all do.
FIRM_ALIGNMENT = 0.85  # a primitive this well aligned, beside two like it, keeps its direction against its neighbours
LOOP_ALIGNMENT = 0.75  # that a small loop or a vacancy loop needs; a clean loop has over 0.9
LARGE_LOOP_ALIGNMENT = 0.6  # a loop in a tangle has down to 0.62, which chance gives a few dumbbells but not many
SMALL_AND_LARGE = (7, 25)  # interstitials between which the first of those two limits falls to the second
FAULTED_ALIGNMENT = 0.55  # lower, since a faulted loop's dumbbells lean to three sides; it must be flat as well
COLLAPSED_SHARE = 0.5  # of a vacancy loop's vacancies must have closed; a void's have not

# The shape of a faulted loop. Its width is its rms extent along the narrower direction in its plane.
FAULTED_THICKNESS = 0.85  # layers, rms, at most; a faulted loop's defects lie in up to three
FAULTED_ASPECT = 2  # its squared width exceeds its squared thickness this many times, or it is a rod or a ball
STRING_AREA_PER_WIDTH = 3  # the area of one string is under this many squared widths, or the loop is a mere row

# Describing loops. The string spacing is the square root of the area for each string, seen along the Burgers vector.
SHELL_RADIUS = 1.32  # string spacings; takes in a square net's 4 neighbours, and a triangular net's 6
BULK_SHARE = 0.8  # of its shell of neighbours that a bulk string has: the paper's 5 of 6, and 4 of 4
ALPHA_RADIUS = 1.3  # string spacings; the contour bridges one missing string but follows wider bays
ALPHA_RADIUS_PER_EDGE = 0.53  # of the longest parallel edge, at least; just over half, so that the ball spans any edge
DOUBLED_SHARE = 0.7  # of a loop's strings must hold a second extra atom for its Burgers vector to be doubled
PURE_CHARACTER = 0.8  # the paper's least edge or screw fraction for calling a segment edge or screw
ZERO_BURGERS_COMPONENT = 0.05  # NN; a smaller component may be mere strain, and does not choose the vector's sign

# Habit planes
STEEPEST_HABIT = 60.0  # degrees from the strings; a steeper fit has mistaken scatter along them for width
SINGLE_ROW_VARIANCE = 1e-6  # second over largest variance, below which strings lie in one row and define no plane
HABIT_RIDGE = 1e-2  # of the variance across the strings, added to keep the regression solvable; more flattens the fit
CONFIDENCE_ANGLES = (5.0, 15.0, 25.0)  # degrees; the paper's limits of high, medium and low confidence

# Kinds of cluster
SPLIT_POINT = 3  # sites over which the Wigner-Seitz rule may spread one point defect
LEAST_TETRAHEDRON = 6  # vacancies in a fault tetrahedron or pyramid; fewer cannot be told from a void
FAULTED_SHARE = 0.6  # of a tetrahedron's marked atoms lie beyond the core offset; a melt or a loop has under 0.5
TETRAHEDRON_THICKNESS = 0.45  # its least over its greatest rms extent; a faulted loop is flatter
THIRD_FACE = 0.1  # of its fault area lies on the third plane; a loop and its ribbons lie on one or two
STAIR_ROD_SHARE = 1 / 3  # of its lines are stair-rods; a truncated tetrahedron has half

# Large melts and cavities. Their cubes are one node spacing of the straightening wide.
OMITTED_CUBES_TOUCH = 1.5  # cube widths between cubes that touch; takes in those that share a face or an edge
OMITTED_WALL_REACH = 2  # cube widths from a cube at the edge of a region, within which the region's wall lies

# Loops and their dislocation lines
RIM_REACH = 2.0  # NN from a line to the defects of its loop, which slide along their strings
PARTIAL_RIM_REACH = 4.0  # NN: the same from a partial, which glides off to one side
ONE_LOOP = 0.25  # of a circuit's dipole that one Burgers vector may leave over; a tetrahedron leaves 0.8
BEYOND_RIM = 1.2  # NN outside the line, across the strings, that a loop's defects may lie; more for a long vector
LEAST_WINDING = 0.4  # turns of a circuit about a place inside; under half, as one Shockley partial carries that much
LEAST_ENCLOSED = 12  # defects inside a circuit that is a loop without any bundle; smaller ones are mere clusters
ENCLOSED_SHARE = 0.7  # of them that a bundle must hold to describe the loop; a clean one has 1.0 to 1.25
FULLEST_RIM = 2.0  # times as many defects as it encloses, beyond which a line is just a part of their cluster
PARALLEL_BURGERS_COSINE = 0.99  # above it a line has its loop's Burgers direction; 8° allow for strain
WIDEST_RIBBON = 12.0  # NN between two partials of a loop; a partial that is further off is taken for no partner
WHOLE_RIM = 0.9  # of a loop's Burgers vector that one line carries, if the loop is not split there

# FCC partials. A band is one {111} layer.
LEAST_PARTIAL_DUMBBELLS = 7  # in a loop that is tested for partials; with fewer, a band holds only one or two
PARTIAL_BANDS = 33  # that are told apart about a loop's centre; a wider loop's outer dumbbells fall into none
BAND_SHARE = 0.2  # of the dumbbells lie in a well-populated band
BANDS_COVER = 0.75  # of the dumbbells lie in three adjacent bands, for the loop to lie on that plane
OWN_BAND_SHARE = 0.15  # of the dumbbells lie on each of a folded loop's three planes, and on no other
FOLD_COVER = 0.9  # of the dumbbells lie on any of the three
ATOM_LAYER_HEIGHT = 0.25  # layers from its site's plane at which a dumbbell's atom counts for the layer on that side
OUTER_BAND_DEPTH = 1.5  # layers below the outermost dumbbell; takes in two bands, as a row of strings is that thick
LEAST_FACET = 4  # dumbbells in a stretch of rim that is long enough to split

# Rounding errors
SAME_DIRECTION_COSINE = 1 - 1e-9  # above it two crystal directions are the same
SAME_CONTOUR_POINT = 0.01  # squared distance, in radii of the contour's ball, below which two points are one
SAME_CONTOUR_TURN = 1e-9  # radians within which the ball meets two points at once
SAME_RIBBON_POINT = 1e-6  # Å² below which points of two partials are one, as at a junction

# Sharing the work. These change the time that it takes, and no result.
SITES_PER_ROOT = 300  # each further root costs the first one about as much time as the loop stages take for so many
LEAST_PAYING_ROOTS = 6  # fewer save less than it takes to cut the damage up and join the findings
MOST_SLABS = 32  # that the box is cut into, since each slab gets all lines
MOST_SLAB_COPIES = 3  # of the sites, that the overlapping slabs may hold between them; more repeat too much work
LEAST_GPU_POINTS = 50_000  # the CPU needs some tens of milliseconds for so many; less does not repay the copies
POINTS_A_THREAD = 4000  # of the pair kernel; fewer do not repay starting a thread
