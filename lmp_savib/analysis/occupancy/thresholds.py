"""The fixed numbers by which atoms are put on sites, and point defects are counted.

Lengths are in NN, the nearest-neighbour distance, unless a comment gives another unit.
"""

# The grid of sites along an open axis
OPEN_MARGIN = 4.0  # of vacuum added on each side, so that the crystal's two faces never meet
OPEN_MARGIN_SHARE = 0.05  # of the box's edge, added to that since the grid's axis is not quite parallel to the edge
OPEN_AXIS_LARGEST_INDEX = 6  # cells; the grid's axis is chosen from the lattice vectors with no larger index
OPEN_AXIS_LENGTH_COST = 0.003  # radians of misalignment that are accepted for each NN by which that vector is shorter

# The pass over all atoms
LOST_ATOM_DISTANCE = 1e9  # Å; a coordinate this large means that the simulation has blown up
SINGLE_PRECISION_ERROR = 0.02  # bins; if rounding errors may be larger, the pass runs in the slower double precision
CRYSTAL_FILLING = (0.6, 1.2)  # the fewest and most atoms for each site that a damaged periodic crystal may have

# The lattice's exact origin
THERMAL_OFFSET = 0.3  # thermal motion keeps an atom this close to its site, so up to here its offset has full weight
DEFECT_CORE_OFFSET = 0.4  # an atom further from its site is in the core of a defect, and its offset has no weight
ORIGIN_MARGIN = 0.025  # by which the exact origin may differ from the sampled one without another pass over the atoms
MOST_ORIGIN_PASSES = 5  # over all atoms; if the origin still moves after those, the box holds no single crystal
FURTHEST_ATOM_MARGINS = 4  # times ORIGIN_MARGIN; an atom this near to the largest offset may have it after the shift
ORIGIN_DECIMALS = 6  # of an Å that are kept, so that the order of a sum leaves no trace
ORIGIN_TOLERANCE = 1e-9  # Å; the iteration ends at a change this small, far below what ORIGIN_DECIMALS keeps
MOST_REFINING_ROUNDS = 40  # of that iteration or of the fit of open axes; bounds the time if one does not settle
REGRESSED_ATOMS = 16384  # in the sample that open axes are fitted to; they place a slab's faces to about 0.001 Å
OPEN_AXIS_TOLERANCE = 1e-5  # Å; that fit ends at a change this small, far below its own error

# Marked sites and seeds
BESIDE_FAULT = 0.22  # marks an atom in FCC and HCP, where the two sides of a fault may each move by half of 0.5 or 0.58
LEAST_MARKED = 6  # marked sites among a site and those that touch it make a seed; a crowdion has 3, a loop of seven 12
LEAST_MARKED_AT_FAULTS = 4  # the same in FCC and HCP, where a small fault moves few atoms

# The blocks that cover the seeds
LONGEST_BLOCK = 48  # cells along an edge, without the halo; bounds the memory of a block
BLOCK_OVERHEAD = 3000  # cells; searching so many takes as long as starting on another block does
HALVED_BLOCK_LENGTH = 4  # times LONGEST_BLOCK; a longer box is simply halved, since any cut will be cut again
HALVED_BLOCK_CELLS = 20  # for each seed; a long box with fewer is halved too, since one cut is as good as another

# At a surface
NEAREST_SHELL = 1.05  # the vacuum spreads between sites this close, and so not to BCC's second shell
LEAST_VACUUM_NEIGHBOURS = 2  # a site in an empty voxel with fewer may be a vacancy just under the surface
BETWEEN_SITES = 0.75  # a defect this near a surface site is on the surface; no point is over 0.71 from all sites
BLOCKING = 0.7  # an empty site with an atom this close has no room for another; beside a fault there is one at 0.58
OFF_SITE = 0.5  # the outermost atom may lie this far inwards of its site, so the grid reaches that much further
GRAIN_MARGIN = 3.5  # of vacuum that the grid takes in about a grain's atoms, whose sites reach into empty voxels

# Against the lattice that moves with the crystal
ON_SITE = 0.2  # of two atoms on one site, one is further off than this, even where the lattice yields to them
# The empty sphere of an open vacancy, which would take an atom. A perfect crystal has room for 0.71 at most, and
# spheres are measured only up to 1.
HOLE_RADIUS = 0.83
SAME_SITE = 0.69  # two holes or shared sites that are found this close together are the same one
CORE_REACH = 2.0  # this close to a line no lattice fits, and only an empty sphere is a defect
HOLLOW_CORE = 1.1  # an edge with a longer Burgers vector has holes along it: <100> in BCC does, and 1/2<111> does not
VACANCY_REACH = 1.5  # vacancies cluster out to the second shell, as is usual
SLIPPED = 0.35  # where intact crystal is displaced this far, heat or a defect takes atoms to the wrong site

# Large cavities
LARGE_CAVITY = 2048  # empty sites under a cavity's wall, from which they are only counted; it is then about 5 nm wide
CROWDED_CAVITY_CUBE = 16  # empty sites on one rank, which some cube of any large cavity has

# The box's temperature
TEMPERATURE_SAMPLE_SITES = 4096  # whose atoms give the median; more would lessen its scatter, and take longer
