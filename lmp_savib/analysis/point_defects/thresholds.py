"""The fixed numbers by which defects beside slip are counted. Lengths are in NN, the nearest-neighbour distance."""

OWN_HOLE = 0.9  # from an empty site, within which a hole is that site's; the crystal may have moved by 0.7

# Where the crystal has slipped
LEAST_SLIPPED = 10  # such sites; false pairs begin at about 100
LOOP_FIELD = (1.5, 3.0)  # a loop moves the crystal that far only within these radii of its own, and this much more
LEAST_LOST = 12  # defects that local lattices must miss before they are doubted: a loop's worth

# Patches
TROUBLE_REACH = 2.5  # between the defects, lines and faults that are counted on one patch
LEAST_VOID = 8  # holes, among which the displacement is no longer known
PATCH_MARGIN = 3.0  # about them; crowdions slide this far
PATCH_GROWTH = (0.0, 2.0, 5.0)  # what is added to that in turn, while the cluster reaches the shell
PATCH_SHELL = 1.5  # the thickness of crystal about that, which gives the lattice
LARGEST_PATCH = 32.0  # the radius; a larger loop is described from its line
PATCH_ORDER = 0.4  # that the shell must have on its own lattice; a line through it leaves less
COVERED = 0.6  # from a patch's marked site, within which a finding on the moved lattice is the same thing
PATCH_CORE = 0.4  # an atom this far from its site may lead from one defect of a cluster to the next
