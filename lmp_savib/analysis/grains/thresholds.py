"""The fixed numbers by which grains are found. Lengths are in NN, the nearest-neighbour distance.

A voxel's *order* on a lattice is the weakest of three reflections, over that of a perfect crystal. A grain's *section*
is the number of its voxels in one layer of the grid.
"""

# Voxels
VOXEL = 1.5  # its edge; it holds four or five atoms, and is averaged with its neighbours over about 1.1
SPACING_STEP = 1.06  # NN is rounded to a power of this, so that like frames get like voxels
SPARSE_SHARE = 0.4  # of a crystal's atoms in and about a voxel; fewer show no lattice, and a surface has 0.5

# Nuclei
SAME_SPACING = 0.04  # the share by which the spacings of two parallel lattices must differ, to be those of two metals
NUCLEUS_BALL = 3.1  # about a voxel's middle; it holds the nearest atom and its neighbours, in either of two metals
NUCLEUS_ANGLE = 3.0  # degrees between neighbouring fits of one grain; a fit across a wall turns by half its angle
NUCLEUS_SPACING = SAME_SPACING / 2  # between such fits; with more, a fit that straddles two metals could link them
LEAST_NUCLEUS_FITS = 2  # must agree on a lattice, so that one stray fit starts no grain

# Growth, and what counts as a grain
LEAST_GRAIN_ORDER = 0.2  # for a voxel to join a grain; a liquid or another grain has under 0.1, and a boundary 0.35
SOLID_ORDER = 0.5  # from which a voxel is solid, and counts towards its grain's lattice and shape; a boundary has less
# A grain's core is its solid voxels that lie deeper than SKIN. So the smallest grain is about 2 SKIN + 2 VOXEL wide,
# which is 7 NN, or 19 Å in tungsten. The stage ``phases`` may flag a smaller one, and otherwise it passes for defects.
LEAST_CORE = 4  # voxels of core in a grain
LEAST_OTHER_METAL = 200  # voxels of core for a grain beside a larger, parallel one; a loop can squeeze a smaller region

# When the map that later frames are grown from is renewed
STALE_SHARE = 0.05  # of the voxels have changed their grain; a start that is further off takes longer to grow from
STALE_TURNS = 0.02  # by which a grain's phase along a voxel has changed; it is a strain of 1%, and costs 1% of order
MOST_RENEWALS = 3  # in one frame, in case its map never settles

# Whether a grain continues into its own periodic image
THROUGH_SECTION = 0.8  # its narrowest solid section over its widest; a grain that only touches its image is narrower
NECK_SECTION = 0.55  # the same with melts and voids, which is enough along a box vector that is a lattice vector
IN_REGISTER = 0.15  # by which a box vector may miss a lattice vector, and still count as one
LEAST_CENTRE_WAVE = 0.05  # an atom; a periodic grain whose longest density wave is weaker has no centre along that axis

# Boundaries
LEAST_LEAD = 0.02  # is added to each voxel's lead in order, so that a boundary passes halfway between two without any
SKIN = 2.0  # from a boundary, within which its own disorder lies, and no defect is counted
THICKEST_SKIN = 0.9  # of the greatest depth that the voxels record, so that every grain can have an interior
LEFT_OUT = 0.8  # from a boundary, within which atoms take no part at all; those beyond give the next ones neighbours
FACET_VOXELS = 3  # along a facet's edge; larger facets are fewer for the root, but follow a curved boundary less well
FACET_ROUGHNESS = 0.15  # voxels by which the crossings scatter about a flat boundary
BOUNDARY_LINE_END = SKIN + 2.5  # from a boundary, within which a line ends on it; its tip is smoothed back by about 1.5
VOLUME_POINTS = 8192  # measure the volume at each distance from the boundaries to about 1%

# Special boundaries
HIGHEST_SIGMA = 19  # beyond it, Brandon's criterion takes in many boundaries that are nothing special
ON_PLANE = 20.0  # degrees from a mirror plane, within which a facet lies on it; a flat wall's scatter by about 10
TWIN_ANGLE = 5.0  # degrees off the mirror image; the twins of an icosahedron are strained by about 3
COHERENT_SHARE = 0.5  # of a twin boundary's area; if more lies on a mirror plane, the boundary is mostly coherent

# When a box that was taken for a single crystal is searched for grains
DEEP_SEED_SHARE = 0.005  # of the atoms must be seeds amid marked sites; less finds smaller grains, but looks more often
LEAST_DEEP_SEEDS = 300  # the same as a count, which decides in a box of under 60,000 atoms
MOST_EXAMINED_POINTS = 24  # at which a lattice is fitted; more would miss fewer grains, and take longer
EXAMINED_ATOM_VOLUME = 1.5  # site volumes, which leaves room for a metal with larger atoms; too much only costs time
LEAST_FOREIGN = 2  # fits with another structure or orientation; one alone may be a cage or a fault
LEAST_RESPACED = 6  # fits that differ only in their spacing; a few do so in the cores of loops
