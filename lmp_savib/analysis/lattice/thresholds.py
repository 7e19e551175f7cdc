"""The fixed numbers by which the lattice is found. Lengths are in NN, the nearest-neighbour distance.

The *order* is the strength of a lattice's reflections, which is 1 in a perfect crystal at rest.
"""

# Samples and environments
SAMPLE_ATOMS = 4096  # place the origin to about 0.003 Å, which the occupancy stage then makes exact
NEIGHBOURS = 58  # in an environment; they reach the c vector of HCP up to c/a = 2
BALL_ATOMS = 140  # in the ball about a point; it then holds the atom nearest to the point and all its neighbours
SURROUNDED = 1.1  # times the reach of a compact environment; one that reaches further lies at a surface
COMPACT_RANK = 5  # the compact environment is the one that a fifth of all are smaller than
MOST_BALL_IMAGES = 8  # box lengths that a ball may reach across; it bounds the work in a very thin box
GAS_MARGIN = 0.1  # is added to the sampled share of lattice atoms, so that its noise cannot shrink the balls
FARTHEST_ATOM = 1e9  # Å; an atom beyond it has been lost by LAMMPS
NO_DENSITY_WAVE = 1e-9  # an atom; a weaker wave is the rounding error of its sum

# The lattice about one atom
FIRST_SHELL_BONDS = 12  # fix the orientation; they are the first shell of FCC and HCP, and most of BCC's near two
SPACING_BONDS = 8  # give NN, since every structure has at least so many nearest neighbours
FIRST_SHELL_REACH = 1.2  # holds both near shells of BCC, which heat mixes
MOST_BOND_COSINE = 0.7  # two bonds that are more nearly parallel fix no frame
FIT_RADIUS = 0.25  # from a site; it holds nine atoms in ten at the melting point
FIT_RADII = (0.45, 0.35, FIT_RADIUS)  # within which an atom counts in each round, as the fit gets better
CRYSTAL_SHARE = 0.85  # of an atom's neighbours that must be on sites; a fault or a core beside it leaves fewer
GRAIN_SHARE = 0.93  # the same in a grain; the three layers of an extrinsic fault pass for a twin with up to 0.9
SHAPE_TOLERANCE = 0.17  # on the cell's scaled dot products; a strain of 8% passes, and BCC and FCC differ by 0.33
GRAIN_SHAPE = 0.1  # the same in a grain, so that BCC which a loop has stretched is not FCC as well
TRIAL_ENVIRONMENTS = 16  # are fitted with every structure first; the rest then mostly need only the winner
CLEAR_MAJORITY = 0.5  # of those; if more are crystal of one structure, no other can win

# The mean of the local lattices
CLEAN_SCATTER = 1.25  # times the median scatter; an environment with more may straddle a boundary
SCATTER_FLOOR = 0.01  # is added to that, since a built crystal has no scatter at all
TRIED_ORIENTATIONS = 12  # among which the commonest is sought; the larger twin is all but sure to have one
LAST_LATTICE_WEIGHT = 2.0  # times as many environments as the last frame's lattice has, a twin needs to take its place
OTHER_GRAINS = 0.25  # of the environments; a smaller grain is first taken for a region off the lattice
STEEP_QUANTILE = 0.9  # of the local strains is the crystal's steepness; the highest are those of single defects

# The number of planes in the box
SEARCH_ATOMS = 768  # are enough to find the peak of a reflection
FIT_ATOMS = 1536  # give its height to a few percent
STANDARD_ERRORS = 3  # of the mean lattice are allowed for, so that chance hardly ever hides the right count
PLANE_SEARCH = 0.02  # covers the strain of the intact crystal, which alone is fitted, where loops hold extra planes
OPEN_AXIS_STEPS = (1 / 3, 1 / 12, 1 / 48)  # planes, in each round of the search along an axis where any count can be
SECOND_PEAK = 0.5  # of the highest peak; a lower one cannot be the crystal's own
UNDECIDED = 0.6  # by which a count may be further from the mean than the nearest, and still be in question
COMPARED_COUNTS = 4  # along each axis beside those of the peaks; the work grows as their cube
MOST_ROUNDINGS = 24  # along each axis; they reach a whole cell beyond the nearest
TELLING_FIT = 0.5  # of a perfect crystal's reflections; weaker ones are side bands of a bend or a pressure wave
ABOUT_AS_WELL = 0.85  # of the best fit; among counts that reflect this well, the number of atoms decides
SOLID_SHARE = 0.8  # of the environments; dense damage leaves 0.87 and more, and a melt that hides planes under 0.7
MELT_STRAIN = 0.1  # by which such a melt may squeeze the crystal
MELT_SHEAR = 0.3  # across the box; a melt squeezes the crystal, but shears it by less than this
TIE_BREAK = 0.1  # of a plane; so half a plane is always taken as missing, and never by chance as extra
SAME_NUMBER = 0.05  # of a plane, by which the sites and the atoms may differ and still count as equally many

# Whether a lattice fits, and where its origin lies
GOOD_ORDER = 0.7  # from this order on, no other count of planes can fit better
LEAST_ORDER = 0.15  # below this, most atoms are off the lattice, and not just shaken by a pressure wave
SAME_ORDER = 0.05  # a few times the noise of a sample; a new plane or structure changes the order by more
LEAST_CRYSTAL = 0.25  # of the environments must be crystal in a box that shows no reflection, or it is a melt
SITE_RADIUS = 0.2  # from a site, within which an atom lies on it; a fault shifts atoms by over twice as much
LEAST_ON_SITES = 0.4  # of the atoms; faults have sliced a crystal that has fewer, since heat alone leaves twice as many
ORIGIN_STEPS = 12  # along each primitive vector; that is finer than any peak of the shortest reflections
ORIGIN_ZOOMS = (1, 6, 36)  # each grid of those steps spans two steps of the one before
