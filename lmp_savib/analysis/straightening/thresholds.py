"""The fixed numbers by which a crystal is straightened. Lengths are in NN, the nearest-neighbour distance."""

NODE_SPACING = 5.0  # a node averages over about 150 atoms, and sees a crystal that is turned by up to 6°
NODE_RISE = 0.45  # of the displacement from node to node, beyond which they lie twice as close; 0.5 would be ambiguous
SHORTEST_BEND = 32.0  # the wavelength of which half is taken out; the core of a loop is much narrower
LIGHT_DAMAGE = 0.005  # the share of atoms in the cores of defects, below which hardly a count hangs on a slight bend
BEND_SAMPLE = 1 / 64  # of the atoms, which tell such a crystal's bend to 0.01
LEAST_BEND = 0.08  # by which a lightly damaged crystal may be displaced and yet left as it is; heat moves atoms as far
SETTLED_BEND = 0.25  # the largest change after which the atoms are not read again; the next would be a twentieth of it
MOST_ROUNDS = 8  # each reaches a few degrees further along a strong bend
CRYSTALLINE = (0.15, 0.55)  # a node's weakest wave, over which its weight rises from nothing; a melt has under 0.1
CUT_TENSION = 0.3  # how fast the misfit about dislocations is drawn into sheets
CUT_ROUNDS = 16  # after which those sheets are a few nodes thick
SMOOTHING_ERROR = 2e-3  # to which the smooth displacement is solved for
SMOOTHING_ROUNDS = 40  # at most; a crystal without vacuum needs two or three
CLEAR_COUNT = 0.25  # by which another count of planes must fit a box vector better to replace the lattice's

# What is reported of a bend
LEAST_TURN = 0.75  # degrees; a direction that is turned by less is given in the axes of the mean lattice
LEAST_SHIFT = 0.05  # sites that are moved by less, and not turned, are given on the mean lattice
