"""The fixed numbers by which a crystal is straightened. Lengths are in NN, the nearest-neighbour distance."""

# The nodes
NODE_SPACING = 5.0  # a node averages over about 150 atoms, and sees a crystal that is turned by up to 6°
NODE_RISE = 0.45  # of the displacement from node to node, beyond which they lie twice as close; 0.5 would be ambiguous
CRYSTALLINE = (0.15, 0.55)  # a node's weakest wave, over which its weight rises from nothing; a melt has under 0.1
FULL_NODE_SHARE = 0.5  # of the atoms about a node in the bulk give it full weight; one on a flat surface has so many

# Whether to straighten, and how often to measure
LIGHT_DAMAGE = 0.005  # the share of atoms in the cores of defects, below which hardly a count hangs on a slight bend
BEND_SAMPLE = 1 / 64  # of the atoms, which tell such a crystal's bend to 0.01
LEAST_BEND = 0.08  # by which a lightly damaged crystal may be displaced and yet left as it is; heat moves atoms as far
SETTLED_BEND = 0.25  # the largest change that needs no further round; the next would be a twentieth of it
MOST_ROUNDS = 8  # of measuring; each reaches a few degrees further along a strong bend

# Unwrapping
CUT_TENSION = 0.3  # how fast the misfit about dislocations is drawn into sheets
CUT_ROUNDS = 16  # after which those sheets are a few nodes thick
CLEAR_COUNT = 0.25  # by which another count of planes must fit a box vector better to replace the lattice's

# Smoothing
SHORTEST_BEND = 32.0  # the wavelength of which half is taken out; the core of a loop is much narrower
SMOOTHING_ORDER = 3  # of the differences that are kept small; a uniform curvature has none, so it passes whole
SMOOTHING_ERROR = 2e-3  # to which the smooth displacement is solved for
SMOOTHING_ROUNDS = 40  # at most; a crystal without vacuum needs two or three
STIFFNESS_DECIMALS = 3  # to which a filter's stiffness is rounded, so that like frames can share a cached filter

# The way back to the real crystal
INVERSE_ROUNDS = 20  # at most; each multiplies the error by the strain
INVERSE_SQUARED_STEP = 1e-8  # Å²; the iteration ends once a round moves a point by less, which is 0.0001 Å

# What is reported of a bend
LEAST_TURN = 0.75  # degrees; a direction that is turned by less is given in the axes of the mean lattice
LEAST_SHIFT = 0.05  # sites that are moved by less, and not turned, are given on the mean lattice
