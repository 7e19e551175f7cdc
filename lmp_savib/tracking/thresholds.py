"""The fixed numbers by which a run is followed from frame to frame. "In a" means in lattice parameters."""

# The clock
LONGER_CASCADE = 1.4  # with an adaptive time step, a cascade takes up to this many times the steps of the one before
TIME_ROUNDING = 1e-9  # two times that differ by less than this share differ only by rounding

# The dose
# A user's dose may wobble, as when it is divided by a volume. Below this share of its last value it has started again.
DOSE_RESTART_SHARE = 0.9
TYPICAL_DISPLACEMENT_ENERGY = 40.0  # eV; it stands in for an unknown one in checks of plausibility, but never in a dose
STORED_DOSE_ROUNDING = 1e-6  # the relative error of a cascade's displacements, when found from stored doses

# The element
MAIN_ELEMENT_SHARE = 0.575  # of the atoms; well clear of one half, and no composition that anyone would choose
METAL_MASS_TOLERANCE = 0.11  # u; under half the gap between the atomic weights of nickel and cobalt
ATOMIC_NUMBER_TIE_BREAK = 0.25  # added to an alloy's mean atomic number, so that one half between two metals is no tie

# The starting state
# A cascade near the threshold energy may leave this many Frenkel pairs beyond NRT's count, which is otherwise well
# above that of MD.
SPARE_FRENKEL_PAIRS = 2

# The crystal's drift, from the votes of markers
SAME_MARKER_PLACE = 0.6  # in a; under the distance between neighbouring sites in all structures
SAME_CLUSTER_SIZE = 0.15  # the share by which the size of one cluster or loop may differ between two frames
TYPICAL_LATTICE_PARAMETER = 3.0  # Å; it stands in for a in a frame that a user has put together without a lattice
VOTING_MARKERS = 32  # at most this many propose shifts; more would find a shift more surely, but take longer
QUICK_VOTE_STRIDE = 7  # every 7th of those is asked first, which is enough for a plain shift
SHIFTS_TRIED = 6  # so many of the most proposed shifts are tested on all markers, at a neighbour search each
MARKER_SIZE_WEIGHT = 0.01  # a vote counts 1 plus this times the logarithm of the cluster's size, so it only breaks ties
LEAST_MARKER_VOTES = 3  # a shift is sure only with this many markers behind it, since one or two can agree by chance
LEAST_MARKER_SHARE = 0.2  # it also needs this share of them; chance gives about the concentration of vacancies
MAJORITY_SHARE = 0.5  # of the voters or loops; a shift that so many bear out is taken without trying others
BEATS_GUESSED_SHIFT = 2  # another shift needs over this many times the votes of the guess, which chance seldom gives

# Matching the loops of two frames
# A loop leaves its glide cylinder only by gaining or losing defects on one side: by this share of its radius, plus a.
CLIMB_SHARE = 0.5
TOUCHING_RIMS = 2.0  # in a; two loops whose rims are no further apart count as being in one place
SIMILAR_LOOP_SIZE = 0.6  # the least ratio of the smaller size to the larger, for a loop that has only glided
# The cosine above which two Burgers vectors are parallel. Its angle is far below that between two different ones, and
# far above what strain does.
SAME_BURGERS_COSINE = 0.99
SHORTEST_BURGERS = 1e-9  # Å; it only keeps a Burgers vector of zero from being divided by its length
# The cost of taking two loops for one is up to 1 for the distance across the Burgers vector, plus these terms.
GLIDE_COST = 0.1  # the weight of a distance along the Burgers vector, which is small since loops glide easily
GROWTH_COST = 3  # for each factor of SIMILAR_LOOP_SIZE between the sizes; so size tells loops on one axis apart
BURGERS_CHANGE_COST = 2.0  # for another Burgers vector, which is rarer than a move across the glide cylinder
ABSORBED_SHARE = 0.5  # another loop must have gained this share of a lost loop's defects to count as having absorbed it

# Why a loop has vanished
LEAST_DEBRIS = 4  # so many new clusters about a loop's place show a cascade of which no frame was taken
DEBRIS_REACH = 8.0  # in a; they are counted this far beyond the reach of the loop's rim
SINK_SHARE = 0.5  # a surface or boundary must be seen to have taken this share of the loop's defects
CLEARLY_NEARER_SINK = 2.0  # the nearest sink is the cause only if every other kind is over this many times as far
LEAST_GLIDE_SLOPE = 0.05  # the sine of the angle to a surface, under which a loop glides along it and never arrives

# Matching the grains of two frames. Taking two grains for one costs 1 for each radius between their centres, for each
# GRAIN_ANGLE between their lattices, and for each factor of 8 between their volumes.
OTHER_LATTICE_COST = 1.5  # the most that a turn costs, and the cost of another structure; so neither alone ends an id
MOST_GRAIN_COST = 2.5  # a pair that costs this much is two grains; a higher limit would pass ids on to other grains
ALL_PAIRS_GRAINS = 64  # up to this many grains, any two are compared, however far the crystal has drifted

# Whether two frames are of one crystal. Heating and a few percent of strain stay within these.
CRYSTAL_SPACING_TOLERANCE = 0.03  # the share by which the lattice spacings may differ
BOX_EDGE_TOLERANCE = 0.15  # the share by which a periodic edge of the box may differ
CRYSTAL_ORIENTATION_TOLERANCE = 0.2  # in lattice vectors; how far one lattice's vectors may be from the other's sites
SITE_COUNT_TOLERANCE = 0.02  # the share by which the numbers of sites may differ, as a slab's surface moves a little

# Whether two frames have the same damage
# A frame has kept another's vacancy clusters if this share of them is in place. Chance leaves about their
# concentration in place, and the next cascade most of them.
KEPT_VACANCY_SHARE = 1 / 3
SAME_ATOM_OFFSET = 0.01  # Å; the rounding of a data file stays below this, and thermal motion does not
STEP_SCATTER = 0.1  # the share by which the last steps of like cascades differ under an adaptive time step
