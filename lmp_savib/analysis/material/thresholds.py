"""The fixed numbers by which material is told from vacuum. An atom's size is the cube root of its volume."""

from math import e

# Gaps across a periodic box
LEAST_SLICE_ATOMS = 40  # of a sample, so that chance leaves no slice of a full crystal nearly empty
VACUUM_SHARE = 0.1  # of a full slice, below which one is vacuum; sputtered atoms stay below this
SLICE_THICKNESS = 1.12  # atom sizes, which is 1 NN, so that a slice holds a plane
SLICE_OFFSET = 1e-3 * e  # of a slice; keeps its faces off the planes of a built crystal, which rounding would split

# Voxels
FIRST_VOXEL = 3.7  # Å; suits most metals, and is changed in steps for the others
VOXEL_SIZES = (1.3, 2.0)  # atom sizes; bonded atoms then lie in voxels that touch, and those over 9 Å apart do not
VOXEL_STEP = 1.2  # the factor of each change; it is less than the ratio of those sizes, so no step skips over them
MOST_VOXEL_MAPS = 24  # that are tried, in case no size of voxel suits the atoms
FLOWN_SHARE = 0.1  # of the largest piece of material, below which a separate one has flown off
SLAB_OUTLIERS = 100  # one sampled atom in so many may lie beyond each face of a slab, as sputtered ones do
SKIN_VOXELS = 3  # under a slab's faces, which are mapped first; the vacuum seldom reaches deeper

# The box about the material
WIDEST_BOX = 2  # times the material's width; a wider box costs later stages work for nothing, so it is cut down
SPARE_VOXELS = 10  # are allowed on top of that width, so that a thin film keeps the box that it was given
