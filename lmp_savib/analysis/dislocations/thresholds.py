"""The fixed numbers of the line stage. Lengths are in NN, the nearest-neighbour distance.

An amplitude is that of a wave over the perfect crystal's: near 1 in sound crystal, and about 0.25 in a liquid.
"""

CORE_RADIUS = 0.8  # the one length: the width over which atoms are averaged, and the radius of the smallest ring
SEED_REACH = 1  # steps from a seed, within which a line may lie
PARTIAL_REACH = 2  # in FCC and HCP, since a partial moves the atoms of its own core by little
CORE_AMPLITUDE = 0.55  # a line takes one wave to zero, so each triangle that it pierces has a corner with less
EMPTY_DENSITY = 0.25  # of the crystal's, below which a site is in vacuum or deep in a void
SURFACE_DENSITY = 0.8  # below which a site is on a surface, where the average is one-sided; the top layer has 0.7
LINE_SMOOTHING = 1.5  # NN²: rounds times the squared step, which reaches about as far as the atoms were averaged
WIDE_CORE = 0.7  # a shorter Burgers vector is a partial whose core spreads over twice as far
SPREAD_CORE = 1.5  # the radius of a perfect core in FCC and HCP, and so of the smallest ring: about ten atoms
OPEN_SHARE = 0.5  # of their length between the loose ends of lines that span; with less, they are a loop that is cut

# Stacking faults
FAULT_CONTRAST = 0.9  # the weakest amplitude over the strongest; a fault spares one wave, and heat none
TWIN_AMPLITUDE = 0.5  # the mean; a twin has about 0.3, and a few stray atoms that look like one leave more
MISFITS = 1  # of the neighbours of an atom in a fault, as beside a vacancy
BOND_TOLERANCE = 0.25  # a fault moves a neighbour by 0.5 or 0.58
FAULT_REACH = 1.2  # from a fault's atoms, within which it spoils the average
THICKEST_FAULT = 1.75  # takes in the outer layers of an extrinsic one
LEAST_FAULT = 2.0  # NN², about five atoms, that keep two partials apart
LEAST_RIBBON = 3.0  # the width of fault on a prism plane; an unsplit core shows about 2

# Melts
MOLTEN_AMPLITUDE = 0.4  # the mean, at a site and all that touch it; cold disorder is thinner than that
LEAST_MELT = 20  # such sites in one piece
FOREIGN_SHARE = 0.8  # of those sites, in a thinner region; a network's tangles give up to 8 such sites in one piece
COLLISION = 0.74  # atoms this close are colliding; the shortest dumbbell is 0.76 long
LEAST_COLLIDING = 6  # such atoms near empty sites, a cube apart at most: a cascade that has melted nothing yet
FROZEN_KELVIN = 600.0  # hardly a metal melts below this
SPIKE_KELVIN = 1500.0  # above twice the box's temperature, a disturbed site is in a cascade however ordered it is
SPIKE_REACH = 2  # steps from a seed, within which that is asked
LEAST_SPIKE = 100  # such sites in one piece, which then hold about the energy that displaces an atom
HOTTEST_ATOM = 15000.0  # kelvin that one atom counts for at most, so that a knock-on atom alone is no spike
MELT_CUBE = 3.2  # the edge of the cubes by which melts are stored
MELT_REACH = 6.4  # from those, within which the shock pushes rows of atoms in parallel as a loop does
SHOCK_REACH = 2.0  # times the radius of all that, within which some rows are still pushed, and a loop needs a line
LARGE_MELT = 256  # cubes, from which its sites are only counted; it then holds about 8,000 atoms
