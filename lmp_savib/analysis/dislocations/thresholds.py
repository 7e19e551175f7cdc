"""The fixed numbers by which lines, faults and melts are found. Lengths are in NN, the nearest-neighbour distance.

An *amplitude* is that of a wave over its value in the perfect crystal. It is near 1 in undamaged crystal, and about
0.25 in a liquid. A *step* leads from a site to one that touches it.
"""

# Where lines are searched for
SEED_REACH = 1  # steps from a seed within which a line may lie
PARTIAL_REACH = 2  # the same in FCC and HCP, since a partial moves the atoms of its own core by little

# The averaged waves
CORE_RADIUS = 0.8  # the width over which atoms are averaged, and so the radius of the smallest ring
LEANING_OFFSET = 0.25  # an atom this far from its site starts to count at its own place, and does so fully at twice it
CORE_AMPLITUDE = 0.55  # a line takes one wave to zero, so each triangle that it pierces has a corner with less
EMPTY_DENSITY = 0.25  # of the crystal's density; with less, a site is in vacuum or deep in a void
SURFACE_DENSITY = 0.8  # with less, a site is on a surface, where the average is one-sided; the top layer has 0.7

# Jumps of the displacement between touching sites. Each is the square, in NN², of half the way to another allowed jump.
NO_JUMP_SQUARED = 0.25  # a smaller change is nearer to zero than to any lattice vector
ONE_FAULT_JUMP_SQUARED = 1 / 18  # a shift of one fault that leaves less than this is taken without further search
FAULT_JUMP_SQUARED = 1 / 36  # the same where two faults meet; beside any fault, a smaller change is no jump

# Smoothing the lines
LINE_SMOOTHING = 1.5  # NN²: rounds times the squared edge, which reaches about as far as the atoms were averaged
LINE_SMOOTHING_RATE = 0.75  # of the way to its neighbours' mean that a vertex goes in a round; at 1 a zigzag only flips
WIDE_CORE = 0.7  # a shorter Burgers vector is that of a partial whose core spreads twice as far
WIDE_CORE_ROUNDS = 4  # times the usual rounds of smoothing for such a partial, which then reach twice as far

# Simplifying the lines. What is smaller than a core cannot be resolved.
SHORTEST_OPEN_LINE = 2  # core radii; a shorter line is contracted, so that its ends become one junction
NARROW_VOID = 2  # core radii; a line passes through empty sites over this distance, and ends in a wider void
ONE_CORE_GAP = 2  # core radii; lines that run side by side within this are strands of one core
STRAY_FAULT_GAP = 4  # core radii; so are lines within this, if only a few stray atoms of fault part them
STRAND_SEARCH = 3  # core radii from a line's first point, within which another strand of its core is looked for
CHORD_RESOLUTION = 7.3  # steps in an Å, to which chords are rounded; those of lines side by side must round alike
CLOSURE_TOLERANCE = 1e-3  # Å; steps that add up to less return to their start, and others to a periodic image of it
SPREAD_CORE = 1.5  # the radius of a perfect core in FCC and HCP, and so of the smallest ring: about ten atoms

# Describing the lines
LEAST_LINE_STEPS = 3  # between a line's stored points, so that the smallest ring is still a triangle
LEADING_BURGERS_PART = 0.05  # a smaller component counts as zero when the sign of a Burgers vector is chosen
MELT_END_REACH = 1.5  # times MELT_REACH; a free end this near a melt lies on it, and any other on a surface
OPEN_SHARE = 0.5  # lines span if their free ends are this share of their length apart; with less they are a cut loop

# Stacking faults
FAULT_CONTRAST = 0.9  # the weakest amplitude over the strongest; a fault spares one wave, and heat spares none
TWIN_AMPLITUDE = 0.5  # the mean amplitude; a twin has about 0.3, and a few stray atoms that look like one leave more
PERFECT_MISFITS = 1  # neighbours that may be missing or out of place, for an atom to be passed over as perfect crystal
MISFITS = 1  # the same for an atom to match the pattern of a fault, so that one beside a vacancy still does
BOND_TOLERANCE = 0.25  # from its place in a pattern to a neighbour; a fault moves a neighbour by 0.5 or 0.58
FAULT_REACH = 1.2  # from a fault's atoms, within which the fault spoils the averaged waves
FAULT_ATOM_STEPS = 1  # from a seed, within which the atoms of a fault count towards its area
THICKEST_FAULT = 1.75  # between atoms of one fault; this takes in the outer layers of an extrinsic one
LEAST_FAULT = 2.0  # NN² of fault, or about five atoms, that keep two partials apart
LEAST_RIBBON = 3.0  # the width of a fault on a prism plane; an unsplit core shows about 2

# The patterns of neighbours at faults
PATTERN_SHELL = (0.1, 1.15)  # the distances of an atom's neighbours, which leave out itself and the second shell
SHORTEST_PATTERN_BOND = 0.85  # a shift that brings two atoms closer than this makes no fault
BOND_BINS = 16  # in an NN, of the table that tells which bond a vector is; finer bins make it larger
BOND_TABLE_HALF = 21  # bins from its middle to its side, so that it reaches to 1.25, between the first two shells

# Vacancies on the lattice that moves with the crystal
GAP_OVERLAP = 0.25  # touching sites differ in their displacement, so each searches this much beyond its own cell
GAP_RADIUS = 0.5  # a moved site with no atom this near may be empty, and is tested
TAKING_REACH_SQUARED = 0.55  # NN²; only a nearer atom can take a moved site, as no point is over 0.71 from all sites
NO_ROOM = 0.6  # an atom this near leaves no hope of an empty sphere
SPHERE_NUDGES = 20  # at most, of an empty sphere away from its nearest atom; more would find little and cost time
FIRST_NUDGE = 0.1  # the length of the first nudge
NUDGE_DECAY = 0.85  # each nudge is this much of the one before, so that the sphere settles
NUDGES_AHEAD = 3  # a sphere is given up if this many more nudges of the present length could not make room

# Interstitials on that lattice
MOST_ATOMS_OF_SITE = 16  # no more of a rigid site's atoms are looked at, which bounds the rows that one seed can add
WIDEST_PAIR = 1.2  # two atoms that are further apart do not share a site
SHARING_REACH_SQUARED = 0.8  # NN²; an atom further from a moved site is not tested for sharing it, which saves time
SAME_MOVED_SITE = 0.5  # two atoms share a site if the moved sites that they take are closer than this, half a spacing
DUMBBELL = 0.88  # the greatest length of a dumbbell, by which it is told beside a fault
DUMBBELL_RADIUS = 0.83  # about a dumbbell's middle; it holds the two atoms, and none of the site's neighbours
DUMBBELL_SHELL = 1.2  # from a dumbbell's middle, this holds 12 other atoms; from that of a squeezed bond, about 6
LEAST_IN_DUMBBELL_SHELL = 11  # of those 12, so that one may be missing
DUMBBELL_OFF_CENTRE = 0.12  # from its middle to their mean; a squeezed pair beside a dumbbell lies further off

# Disordered sites
MOLTEN_AMPLITUDE = 0.4  # the mean amplitude at a site and all that touch it; cold disorder is thinner than that
LEAST_MELT_DENSITY = 0.5  # of the crystal's; thinner matter is no melt, and its few atoms do not count as hot
# A site is foreign, as in a thin sliver of another crystal, if this share of it and those that touch it has no order.
FOREIGN_SHARE = 0.8  # the tangles of a network then give up to 8 foreign sites in one region
COLLISION = 0.74  # atoms this close are colliding; the shortest dumbbell is 0.76 long
SPIKE_BOX_FACTOR = 2  # times the box's temperature is allowed at any site, so that the limit rises with the noise
SPIKE_KELVIN = 1500.0  # K above that; so hot a disturbed site is in a cascade, however ordered it is
SPIKE_REACH = 2  # steps from a seed within which sites are tested for that heat
HOTTEST_ATOM = 15000.0  # K that one atom counts for at most, so that a knock-on atom alone is no spike

# Melts
LEAST_MELT = 20  # molten sites in one region; a cold core or tangle has fewer
LEAST_COLLIDING = 6  # colliding atoms near empty sites, a cube apart at most: a cascade that has melted nothing yet
LEAST_SPIKE = 100  # hot sites in one region, which then hold about the energy that displaces an atom
FEW_DISORDERED_SITES = 4096  # the root joins fewer than this by itself, sooner than the ranks could meet
FROZEN_KELVIN = 600.0  # K; hardly a metal melts below this, so a colder melt is amorphous
MELT_CUBE = 3.2  # the edge of the cubes by which melts are stored
MELT_CUBE_OFFSET = 0.4637  # of that edge, by which the cubes are shifted so that a region's middle lies well inside one
MELT_CUBE_LINK = 2  # edges between the centres of cubes of one melt, which takes in those that touch at a corner
MELT_REACH = 6.4  # from those cubes, within which the shock pushes rows of atoms in parallel as a loop does
SHOCK_REACH = 2.0  # times the radius of a melt and its reach; rows are still pushed there, so a loop needs a line
LARGE_MELT = 256  # cubes, from which a melt's sites are only counted; it then holds about 8,000 atoms
