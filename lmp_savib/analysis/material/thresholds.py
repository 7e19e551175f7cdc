"""The fixed numbers by which material is told from vacuum. An atom's size is the cube root of its volume."""

LEAST_SLICE_ATOMS = 40  # of a sample, so that chance leaves no slice of a full crystal nearly empty
VACUUM_SHARE = 0.1  # of a full slice, below which one is vacuum; sputtered atoms stay below this
SLICE_THICKNESS = 1.12  # atom sizes, which is 1 NN, so that a slice holds a plane

FIRST_VOXEL = 3.7  # Å; suits most metals, and is changed in steps for the others
VOXEL_SIZES = (1.3, 2.0)  # atom sizes; bonded atoms then lie in voxels that touch, and those over 9 Å apart do not
VOXEL_STEP = 1.2
FLOWN_SHARE = 0.1  # of the largest piece of material, below which a separate one has flown off
SKIN_VOXELS = 3  # under a slab's faces, which are mapped first; the vacuum seldom reaches deeper
SPARE_VOXELS = 10  # of vacuum, beyond as much again as the material, from which the box is cut down
