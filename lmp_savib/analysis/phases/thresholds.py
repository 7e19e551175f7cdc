"""The fixed numbers by which unexplained regions and thin twins are found.

Lengths are in NN, the nearest-neighbour distance.
"""

# Unexplained regions
UNEXPLAINED_REACH = 4.0  # from a region's points, within which nothing is counted; it takes in the disordered interface
LINE_TIP = 2.5  # a line that stops up to this far beyond that reach has ended on the region
TINY_GRAIN_SHARE = 0.5  # of the environments in a melt; if so many show another crystal, the melt is a tiny grain
MOST_PHASE_ENVIRONMENTS = 64  # fitted in melts or on Σ9 boundaries; more would find smaller crystals, and take longer

# Twins that are no grains
LEAST_TWIN = 50  # sites that a grain's thin twins must hold; the faults of a cascade's debris have a few each
TWIN_SHARE = 0.02  # of the grain's interior, which they must hold too, so that a large grain needs more
LAMELLAR_SHARE = 0.9  # of the boundaries' area must be parallel for the box to be a stack of twins
HIDDEN_TWIN_ATOM_VOLUME = 1.5  # site volumes allowed for each atom of an environment; too much only costs time

# Shuffles
TILE = 4  # cells along each edge of a tile, which then holds periods of two and three
FIRST_LOOK = 1024  # sites for each tile that is tested at first; a precipitate of 4 nm then holds one
CLOSE_LOOK = 48  # the same once some tile is shuffled, to map the region
MOST_SHUFFLE = 0.35  # an atom further from its site is in a core, a fault or a melt, which other tests find
LEAST_PAIRS = 0.75  # of a tile's pairs of sites must both have such an atom, or the tile is not judged
LEAST_SHUFFLE = 0.15  # by which neighbours move against each other; omega has 0.24, and the path from BCC to HCP 0.27
SHUFFLE_CONTRAST = 3.0  # the mean square between neighbours over that one period apart; heat gives 1 or less
SHUFFLED_TILE_LINK = 1.5  # times UNEXPLAINED_REACH, between tiles of one region; more would join chance tiles too
LEAST_TILES = 4  # in one region; in a hot crystal chance shuffles one tile in 10,000

# Classes of atoms
SAME_FAULT_ATOM = 0.2  # a marked atom this close to an atom of a fault is that atom, as another table places it
