"""The fixed numbers by which unexplained regions are found. Lengths are in NN, the nearest-neighbour distance."""

UNEXPLAINED_REACH = 4.0  # from a region's points, within which nothing is counted; it takes in the disordered interface
LINE_TIP = 2.5  # beyond that, within which a line has ended on the region
CRYSTAL_SHARE = 0.5  # of a melt's probes that show another crystal, from which it is a tiny grain
MOST_PROBES = 64

# Twins that are no grains
LEAST_TWIN = 50  # sites; the faults of a cascade's debris have a few each
TWIN_SHARE = 0.02  # of a grain's interior
LAMELLAR_SHARE = 0.9  # of the boundaries' area that is parallel in a stack of twins

# Shuffles
TILE = 4  # cells along each edge, which hold periods of two and three
FIRST_LOOK = 1024  # sites for each tile; a precipitate of 4 nm then holds one
CLOSE_LOOK = 48  # the same, once some tile is shuffled
MOST_SHUFFLE = 0.35  # an atom further from its site is in a core, a fault or a melt, which other signs show
LEAST_PAIRS = 0.75  # of a tile's, that must have both atoms on their sites
LEAST_SHUFFLE = 0.15  # between neighbours; the omega phase has 0.24, and the path from BCC to HCP 0.27
SHUFFLE_CONTRAST = 3.0  # mean square between neighbours over that one period apart; heat gives 1 or less
LEAST_TILES = 4  # in one region; in a hot crystal chance shuffles one tile in 10,000
