"""These are the fixed numbers of the observables and of the simulated microscope."""

# Cascades
BALLISTIC_PHASE = 0.5  # ps after a knock-on, by which a cascade has melted if it ever does
LARGEST_CASCADE_STRAIN = 0.01  # of the box, other than swelling; a trial with more is a deformation and no cascade
SUBCASCADE_SHARE = 0.05  # of the largest melt's volume, from which another melt is a subcascade and no mere hot spot
SUBCASCADE_LINK = 2  # edges of a melt's cubes, within which two cubes of liquid belong to one subcascade
EXTENT_DIRECTION_INDEX = 3  # a cascade's extent is measured along each [uvw] up to this; more would miss less of it

# Power laws
FEWEST_FITTED_CLUSTERS = 20  # for an exponent of the cluster sizes; fewer would give a large error
FEWEST_FITTED_SIZES = 3  # distinct sizes among those clusters, since any two lie on a power law
SIZE_EXPONENT_RANGE = (-5.0, 15.0)  # within which that exponent is searched for by bisection
SUMMED_SIZES = 2000  # up to which the law is summed size by size; beyond, logarithmic steps save time and memory
POWER_LAW_ROUNDS = 60  # of Newton's method or of bisection, which has then reached the precision of a float
POWER_LAW_TOLERANCE = 1e-6  # the last Newton step of a fit that has converged
LARGEST_LEVERAGE = 1 - 1e-6  # a cascade with a leverage of 1 has no residual, so nothing tells its scatter

# Diffusion of a loop
FEWEST_DIFFUSION_STEPS = 10  # between settled frames; the error is then about as large as the coefficient
STEP_COUNT_ROUNDING = 1e-6  # steps; the count is a ratio of floats, and may fall just short of a whole number
LEAST_CONSECUTIVE_STEPS = 0.5  # share of the steps that directly follow another; only such pairs measure the noise
LONGEST_DIFFUSION_STEP = 0.25  # rms, of the box's least width, beyond which a loop may pass through the box unseen

# Reflections and beams
LEAST_G_DOT_B = 0.42  # |g·b| of a visible loop; a partial with 1/3 is taken to be invisible, and one with 1/2 is seen
BCC_VISIBLE_SHARE = 2 / 3  # of the loops, that the two standard g-vectors show; the paper gives none for FCC and HCP
FORBIDDEN_REFLECTION_ROUNDING = 1e-6  # by which a structure factor may differ from 0, or a phase from whole turns
MOST_BEAM_SKEW = 5.0  # degrees from a right angle between g and the beam; the Bragg angle itself is under 1
MOST_FOIL_TILT = 80.0  # degrees between the beam and a foil's normal, beyond which the foil is seen edge on
BEAM_ALONG_G = 0.1  # sine of the angle to g, below which a wanted beam no longer says which way to tilt

# The microscope's settings; a value outside these ranges is refused as a mistake
STEEPEST_DEVIATION = 0.2  # 1/Å; beyond that, one layer of the foil is a good part of a thickness fringe
WEAK_BEAM_RANGE = (-20, 20)  # the n of a (g, ng) condition, which is usually about 3
VOLTAGE_RANGE = (10, 5000)  # kV
SHORTEST_EXTINCTION = 10  # Å, the extinction distance
PIXEL_RANGE = (0.1, 50)  # Å
MOST_TEM_COLUMNS = 1 << 26  # each needs about 150 bytes
MOST_TEM_LAYERS = 1 << 20  # each needs four Fourier transforms of the foil's face

# The simulated foil
TEM_BLUR = 0.5  # of the longest lattice parameter: the standard deviation at which single atoms no longer show
TEM_BLUR_REACH = 3  # standard deviations, and so layers, at which the blur is cut off
FULL_DIFFRACTION_ORDER = 0.3  # of a crystal's wave, below which matter diffracts less and less, as a melt does
TEM_VACUUM_WAVE = 1e-4  # of a full voxel's atoms; it is added to that limit, which would be 0 in the vacuum
FOIL_CUT_DEPTH = 2.5  # Å below the box's face, within which a gap between two planes of atoms is found
FOIL_CUT_BINS = 25  # slices of that depth, of 0.1 Å each, in which the atoms are counted
FOIL_CUT_WEIGHTS = (1, 2, 2, 1)  # of the slices about a cut, so that it falls in the middle of a gap
IMAGED_REACH = 1  # box widths from the centre of the crystal's box; an atom beyond that has flown off

# The image
BEAM_ALONG_X = 0.9  # cosine, above which x is too near the beam to give the image its first axis, and y does
UPRIGHT_FACE_ROUNDING = 1e-6  # Å by which the edges of the foil's face may miss the image's axes and count as on them
LEAST_GREY_RANGE = 0.5  # of the background's distance from 0 or 1; thermal noise would fill a narrower grey scale
FLAT_GREY_RANGE = 1e-6  # share of the beam that is always added, so that black and white differ in an even image
MOST_NAMED_LOOPS = 30  # more ids would cover the image
