"""The fixed numbers of the line stage. Lengths are in NN, the nearest-neighbour distance."""

# The one length: the mesh's spacing, the width over which atoms are averaged, and the radius of the smallest ring
CORE_RADIUS = 0.8

LEAST_MARKED = 16  # atoms off their sites, among about 340, where a line may be; a loop of 7 has 28 and a crowdion 6
HOLE_RADIUS = 0.83  # of an empty sphere that an atom would fit into; a perfect crystal has room for 0.71 at most
EMPTY_DENSITY = 0.25  # of the crystal's, below which a point is in vacuum or deep in a void

# Stacking faults
FAULT_OFFSET = 0.45  # an atom this far from its site counts three times as marked, since small faults move few atoms
FAULTED_ORDER = 0.95  # below which the atoms about a point are looked at; a wide fault leaves about 0.6
MISFITS = 1  # of the neighbours of an atom in a fault, as beside a vacancy
BOND_TOLERANCE = 0.25  # a fault moves a neighbour by 0.5 or 0.58
FAULT_REACH = 1.2  # from a fault's atoms, within which it spoils the average
THICKEST_FAULT = 1.7  # between the outer layers of an extrinsic one
LEAST_FAULT = 2.0  # NN², about five atoms, that keep two partials apart
LEAST_RIBBON = 3.0  # the width of fault on a prism plane; an unsplit core shows about 2

# Melts. Disorder is 0 in a crystal at rest, and about 0.8 in a liquid.
LEAST_DISORDER = 0.25  # in a cell of about 40 atoms, for the root to hear of it
MOLTEN_DISORDER = 0.47  # over eight cells; cold disorder is thin, and reaches 0.40 in the densest tangles
COLLISION = 0.74  # atoms this close are colliding; the shortest dumbbell is 0.76 long
LEAST_COLLIDING = 6  # such atoms, and empty sites, in eight cells: a cascade that has melted nothing yet
FROZEN_KELVIN = 600.0  # hardly a metal melts below this
SPIKE_KELVIN = 1500.0  # above twice the box's temperature, a disturbed cell is in a cascade however ordered it is
LEAST_SPIKE = 3  # such cells among eight, which then hold about the energy that displaces an atom
HOTTEST_ATOM = 15000.0  # kelvin that one atom counts for at most, so that a knock-on atom alone is no spike
MELT_REACH = 6.4  # two cells, within which the shock pushes rows of atoms in parallel as a loop does


def as_dict() -> dict[str, object]:
    """For the provenance of a run file."""
    return {name.lower(): value for name, value in globals().items() if name.isupper()}
