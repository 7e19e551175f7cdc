"""The fixed numbers that all stages share. Lengths are in NN, the nearest-neighbour distance."""

# Neighbours
TOUCH = 1.28  # sites this close touch; it takes in BCC's second shell at 1.15, and leaves out FCC's at 1.41
NEARBY = 2.05  # between the sites of two atoms that touch, however the crystal has moved; it spans two cells at most
WIGNER_SEITZ_NEIGHBOURS = 18  # sites; enough for all faces of a site's Wigner-Seitz cell, with room for strain

# Orientations
GRAIN_ANGLE = 15.0  # degrees; high-angle boundaries begin here
LINK_ANGLE = 5.0  # degrees; heat turns an environment by about 1, and a bent crystal leaves no wider gap between them

# Waves
STRONG_WAVE = 0.15  # the power, out of 1, from which any three waves give the same displacement

# The share of a cell that is added before rounding down to the site by the box's corner. It is not one half, so that
# a crystal that is built on simple fractions of a cell never lies on the edge between two choices.
ANCHOR_ROUNDING = 0.4637
