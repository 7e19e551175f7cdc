"""The fixed numbers by which gas is told from metal, and assigned to bubbles. NN is the nearest-neighbour distance."""

# By name and mass
GAS_MASS_TOLERANCE = 0.06  # u from a gas's atomic weight or the whole number next to it, which allows for rounding
ARGON_OR_CALCIUM = (39.955, 40.06)  # u; this range holds 40 and the main isotope of both, but neither atomic weight
LIGHTEST_METAL = 10.0  # u; a lighter mass that is no gas's was never set, or is Li's or Be's, which may sit anywhere
MOST_GAS = 1 / 3  # of the atoms, where no type is known as a metal; beyond it, names and masses are placeholders

# By position
OFF_LATTICE_SHARE = 0.5  # of a type's atoms must lie between the sites for the type to be gas
DISORDERED_HOST_SHARE = 0.25  # of the host's atoms; with so many off their sites, it means nothing that argon is too
CLOSEST_METAL = 0.76  # NN; a dumbbell is 0.79 long or more, and a gas atom lies about 0.7 from its neighbours
ATOMS_COMPARED_ON_SITE = 3  # each atom is compared with so many next ones on its site; each takes another pass
LASTING_GAS_ATOMS = 3  # fewer may be knock-on atoms in flight, so the verdict holds for their frame only

# Compounds
MOST_DISSOLVED = 0.55  # B, C, N or O atoms for each metal atom; titanium dissolves 0.5 of oxygen, and SiC has 1
ORDERED_HOLES = 0.2  # lone empty sites for each atom, beyond which they are a compound's; fluorite is BCC with 1/3

# Bubbles
BUBBLE_REACH = 1.0  # NN from an empty site, since gas under pressure reaches the first shell of metal atoms
BUBBLE_CUBE_REACH = 4.5  # NN from the centre of a large cavity's cube, which reaches to its corners
