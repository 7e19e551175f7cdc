"""This stage finds the crystal's lattice from the atoms alone.

``fit.py`` leads, and uses the other modules in this order:

1. ``samples.py`` and ``environments.py`` draw a few thousand atoms, and the neighbours of 127 of them.
2. ``local.py`` fits a lattice to each of those environments.
3. ``mean.py`` averages these local lattices.
4. ``planes.py`` rounds the mean to whole numbers of planes in a periodic box.
5. ``reflections.py`` measures how well that lattice fits, and places its origin.

Three later stages adjust a lattice, each from data that only it has: ``occupancy/refine.py`` from all atoms' offsets,
``grains/shapes.py`` from the phases in a grain's voxels, and ``point_defects`` from the bonds about one cluster.
"""
