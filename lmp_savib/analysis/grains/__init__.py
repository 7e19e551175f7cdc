"""This stage splits a polycrystal into grains, so that each can pass the later stages as a crystal of its own.

``find.py`` leads, and uses the others in this order:

1. ``voxels.py`` lays a grid of voxels over the box, and ``binning.py`` sorts the atoms into them.
2. ``nuclei.py`` fits local lattices. Neighbouring ones that agree form the nucleus of a grain.
3. ``maps.py`` makes a map of the grains from those nuclei, or from an earlier map. It calls three modules:
   ``growth.py`` gives each voxel to the lattice that its atoms reflect best on, by the waves of ``waves.py``;
   ``shapes.py`` refines each grain's lattice, and later gives it a box; and ``boundaries.py`` finds where grains meet.
4. ``membership.py`` finds the grain of each atom, and how deep inside that it lies.
5. ``teams.py`` shares out the grains among the ranks, and ``regions.py`` sends each grain's atoms there.

Once the defects are known, ``profiles.py`` enters the boundaries, and the distances to them, in the frame. It has
``coincidence.py`` recognise twins and other special boundaries.

A box that passes for a single crystal skips all this, unless ``hidden.py`` finds another lattice in it.

A *field* is a flat array with an entry for each of the V voxels that a rank holds, and G is the number of grains.
"""
