"""The fixed numbers by which grains are found. Lengths are in NN, the nearest-neighbour distance.

A voxel's order on a lattice is the weakest of three reflections, over that of a perfect crystal.
"""

VOXEL = 1.5  # its edge; it holds four or five atoms, and is averaged with its neighbours over about 1.1
PROBE_ANGLE = 3.0  # degrees between probes of one grain; one that straddles a wall is turned by half the wall's angle
LEAST_PROBES = 2  # that agree on a lattice, a probe being two voxels from the next
CLAIMED = 0.2  # order; a liquid or another grain has under 0.1, and the middle of a boundary about 0.35
SOLID = 0.5  # order, from which a voxel counts towards its grain's lattice and shape
LEAST_CORE = 4  # such voxels under a grain's skin; a thinner twin or smaller grain is a defect of the crystal about it
SPARSE = 0.4  # of a crystal's atoms in and about a voxel, too few to show a lattice, as in a void; a surface has 0.5
SAME_SPACING = 0.04  # the share by which two metals of one orientation must differ to be two grains
LEAST_OTHER_METAL = 200  # voxels of core that they must have too; a loop squeezes a smaller region as much
THROUGH = 0.8  # its narrowest section over its widest, from which a grain goes on into its own image
NECK = 0.55  # the same, counting melts and voids, where one box vector is a lattice vector; none where all are
IN_REGISTER = 0.15  # the misfit of the two that this allows
SKIN = 2.0  # from a boundary, within which its own disorder lies, and no defect is counted
LEFT_OUT = 0.8  # from a boundary, within which atoms take no part at all; those beyond give the next ones neighbours
STALE_SHARE = 0.05  # of the voxels that have changed their grain, from which a map is grown from a newer start
STALE_TURNS = 0.02  # the same for a grain's phase along a voxel; as a strain of 1%, which costs 1% of the order
FACET_VOXELS = 3  # along a facet's edge

# When a box that was taken for a single crystal is looked at again
SUSPECT_SHARE = 0.005  # of the atoms, that lie amid atoms off their sites
LEAST_SUSPECTS = 300
SUSPECTS_PROBED = 24
LEAST_FOREIGN = 2  # of those probes; one alone may be a cage or a fault
LEAST_RESPACED = 6  # that differ only in their spacing, as a few do in the cores of loops
