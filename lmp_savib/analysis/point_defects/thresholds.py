"""The fixed numbers by which defects beside slip are counted. Lengths are in NN, the nearest-neighbour distance."""

# Holes
OWN_HOLE = 0.9  # a hole this near an empty site belongs to it; the crystal may have moved by 0.7
SAME_VOID_SITE = 0.5  # between two findings of one site in a void; less than SAME_SITE, since none was nudged there

# Where the crystal has slipped
LEAST_SLIPPED = 10  # slipped sites that a group needs to count as slip; false pairs begin at about 100
LOOP_FIELD = (1.5, 3.0)  # a loop's field looks like slip only within so many of its own radii, plus so many NN
LEAST_LOST = 12  # defects, or a loop's worth, that local lattices must miss before they are doubted

# Candidates
CANDIDATE_REACH = 2.5  # defects, lines and faults this close are counted on one patch; more makes fewer, larger patches
LEAST_RING_CONTENT = 1  # a ring that is too small for a line counts for its extra atoms only if it has more than this
LEAST_VOID = 8  # holes in one group, among which the displacement is no longer known, so that they need a patch

# The size of a patch
PATCH_MARGIN = 3.0  # of its ball about the candidates; crowdions slide this far
PATCH_GROWTH = (0.0, 2.0, 5.0)  # what is added to that margin in turn, while the cluster reaches the shell
PATCH_SHELL = 1.5  # the thickness of crystal about the ball, which gives the lattice
PATCH_INSET = 0.5  # by which the shell reaches into the ball; a cluster that comes this far out is not enclosed
PATCH_ATOM_OFFSET = 0.7  # the furthest that an atom lies from its site; atoms are fetched this far beyond the shell
LARGEST_PATCH = 32.0  # the radius of a ball; a larger loop is described from its line
PATCH_BOX_SHARE = 0.4  # of a periodic box length; a group that reaches further from its centre nearly meets its image

# The lattice of a patch
STRAINED_BOND = 0.45  # from a lattice vector to a bond that counts as it; a fault or a cell's other site is 0.5 off
PATCH_STRETCH = 1  # by which the squares of the fitted axes may miss their sum of 3; more shows too few bonds
PATCH_ORDER = 0.4  # the amplitude that the shell's waves must have on their own lattice; a line through it leaves less

# The sites of a patch
PATCH_CORE = 0.4  # an atom this far from its site may lead from one defect of a cluster to the next
COVERED = 0.6  # a candidate, or a site of another lattice, this near a patch's marked site is the same thing
