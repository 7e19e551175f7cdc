"""The fixed numbers by which point defects are counted. Lengths are in NN, the nearest-neighbour distance."""

BESIDE_FAULT = 0.22  # marks an atom in FCC and HCP, where the two sides of a fault may each move by half of 0.5 or 0.58
LEAST_MARKED = 6  # among a site and those that touch it, for a seed; a crowdion has 3, and a loop of seven 12
LEAST_MARKED_AT_FAULTS = 4  # in FCC and HCP, where a small fault moves few atoms

# At a surface
NEAREST_SHELL = 1.05  # the vacuum spreads between sites this close, and so not to BCC's second shell
BLOCKING = 0.7  # an empty site with an atom this close has no room for another; beside a fault there is one at 0.58
OFF_SITE = 0.5  # that the outermost atom may lie inwards of its site
GRAIN_MARGIN = 3.5  # of vacuum about a grain's atoms, whose sites reach into empty voxels

# Against the lattice that moves with the crystal
ON_SITE = 0.2  # of two atoms on one site, one is further off than this, even where the lattice yields to them
HOLE_RADIUS = 0.83  # of an empty sphere that an atom would fit into; a perfect crystal has room for 0.71 at most
SAME_SITE = 0.69  # between two findings of one hole or shared site
CORE_REACH = 2.0  # from a line, within which no lattice fits, and only an empty sphere is a defect
HOLLOW_CORE = 1.1  # the Burgers vector from which an edge has holes along it: <100> in BCC, and not 1/2<111>
VACANCY_REACH = 1.5  # vacancies cluster out to the second shell, as is usual
SLIPPED = 0.35  # the displacement of sound crystal from which warmth or a defect takes atoms to the wrong site

LARGE_CAVITY = 2048  # sites under its wall, from which they are only counted; it is then about 5 nm wide
