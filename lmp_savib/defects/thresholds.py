"""The fixed numbers by which point defects are counted. Lengths are in NN, the nearest-neighbour distance."""

BESIDE_FAULT = 0.22  # marks an atom in FCC and HCP, where the two sides of a fault may each move by half of 0.5 or 0.58
LEAST_MARKED = 6  # among a site and those that touch it, for a seed; a crowdion has 3, and a loop of seven 12
LEAST_MARKED_AT_FAULTS = 4  # in FCC and HCP, where a small fault moves few atoms

# Against the lattice that moves with the crystal
ON_SITE = 0.2  # of two atoms on one site, one is further off than this, even where the lattice yields to them
HOLE_RADIUS = 0.83  # of an empty sphere that an atom would fit into; a perfect crystal has room for 0.71 at most
SAME_SITE = 0.69  # between two findings of one hole or shared site
CORE_REACH = 2.0  # from a line, within which no lattice fits, and only an empty sphere is a defect
HOLLOW_CORE = 1.1  # the Burgers vector from which an edge has holes along it: <100> in BCC, and not 1/2<111>
VACANCY_REACH = 1.5  # vacancies cluster out to the second shell, as is usual

# Whether the crystal is bent
ASTRAY = 0.35  # the displacement of sound crystal from which warmth or a defect takes atoms to the wrong site
LEAST_ASTRAY = 10  # such sites; false pairs begin at about 100
LOOP_FIELD = (1.5, 3.0)  # a loop moves the crystal that far only within these radii of its own, and this much more
COMPACT = 6.0  # the radius of the largest patch of fault that may have no line about it
LEAST_LOST = 12  # defects that local lattices must miss before they are doubted: a loop's worth

# Patches
TROUBLE_REACH = 2.5  # between the defects, lines and faults that are counted on one patch
LEAST_VOID = 8  # holes, among which the displacement is no longer known
PATCH_MARGIN = 3.0  # about them; crowdions slide this far
PATCH_GROWTH = (0.0, 2.0, 5.0)  # what is added to that in turn, while the cluster reaches the shell
PATCH_SHELL = 1.5  # the thickness of crystal about that, which gives the lattice
LARGEST_PATCH = 32.0  # the radius; a larger loop is described from its line
PATCH_ORDER = 0.4  # that the shell must have on its own lattice; a line through it leaves less
COVERED = 0.6  # from a patch's marked site, within which a finding on the moved lattice is the same thing
PATCH_CORE = 0.4  # an atom this far from its site may lead from one defect of a cluster to the next
