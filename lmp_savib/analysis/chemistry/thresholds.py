"""The fixed numbers by which enrichment and chemical order are measured. NN is the nearest-neighbour distance.

A type's *contrast* on a pattern of sites is its share of those sites, less its share of the others.
"""

# Enrichment
ENRICHMENT_REACH = 1.25  # NN from a line or void; takes in the first shell of atoms, and in BCC the second
ENRICHMENT_CELLS = 2  # are searched on each side of such a place, which reaches the sites of those atoms
LARGEST_SITE_OFFSET = 0.8  # NN; no atom is further from its nearest site

# Counting a grain's atoms
OWN_SITE_OFFSET = 0.4  # NN; an atom further from its nearest site may belong to the next, and is not counted
MOST_FAR_FROM_SITES = 0.1  # of the atoms may be that far off; with more, others have moved on to the wrong site
ORDER_TILE_SITES = 200  # in a tile, which is then about 1.4 nm wide; enough to tell order from chance
MOST_ORDER_TILES = 2000  # in a larger grain the tiles lie apart, so that what the ranks add up stays small

# Repeats along rows of sites
REPEAT_ROWS = 128  # are sampled along each primitive vector; more would lessen the scatter, and take longer
REPEAT_ROW_SITES = 18  # in each row, which holds the longest period three times
LONGEST_ORDER_PERIOD = 6  # sites; Ni₄Mo has 5, and a longer one is more likely a random alloy's replicated cell
LEAST_UNLIKE_PAIRS = 150  # that chance must give, for their absence to mean anything
UNEXPLAINED_REPEAT = 0.33  # of chance's unlike pairs; fewer show a repeat, and disordered zones leave 0.5 or more
LEAST_LEFT_TO_CHANCE = 0.3  # of the unlike pairs must be left by a pattern for that test, as at an order under 0.85

# One set of sublattices for a whole grain
LEAST_ORDER_CONTRAST = 0.1  # below it, nearly half of a type's atoms would be antisites
CLEAR_ORDER_CONTRAST = 0.5  # neither short-range order nor an interface gives this much, even in one tile
SIGNIFICANT_ORDER = 5.0  # standard deviations, which chance reaches in one frame of 200,000
OTHER_DOMAIN_SCORE = 3.0  # standard deviations by which a tile must prefer another pattern, to lie in another domain
MOST_IN_OTHER_DOMAINS = 0.1  # of the antisites may lie in such tiles before the order is taken site by site
MOST_COMPOSITION_SCATTER = 2.0  # the variance of the tiles' compositions over a random alloy's, in a single phase
FEWEST_LIKE_PAIRS = 0.3  # of those that scattered antisites would add; a disordered zone adds 0.5, and a domain none
LEAST_ADDED_PAIRS = 200  # like pairs that the antisites must be expected to add, for that test to be more than chance
LEAST_ADDED_SHARE = 0.1  # the same, as a share of the like pairs of perfect order, which surfaces change too

# Order site by site. A precipitate's flat face has CLEAR_ORDER_CONTRAST, so the sites that reach it are its volume.
INSIDE_ORDER_CONTRAST = 0.6  # from here on a site lies within that face, and its atom can be told to be an antisite
DEEP_ORDER_CONTRAST = 0.8  # no site has this much among antiphase domains that are one cell thick, as in D0₂₂
LEAST_LOCAL_ORDER_SCORE = 3.5  # standard deviations of a random alloy's contrast; matters where few sites are left
LEAST_ORDERED_SITES = 50  # inside sites that make a precipitate; chance and short-range order give a few
LEAST_DEEP_SHARE = 0.1  # of the inside sites; with fewer deep ones, a pattern that repeats exactly is none of ours
SECOND_SUBLATTICE_SHARE = 0.1  # of the best type's inside sites, from which another type has a sublattice too
