"""Measures the faces of a slab, their erosion, and the damage against depth.

The faces are known from the crystal's outline: the ends of its columns of sites, which ``occupancy`` has found. Read
the modules in this order:

1. ``faces`` gives the heights and the roughness of a slab's two faces.
2. ``depth`` counts damage, gas and atom types in layers under the top face.
3. ``erosion`` compares the outline with that of the starting state.
"""
