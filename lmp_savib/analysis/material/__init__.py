"""This stage finds where the material is, in a box that may also hold vacuum. It needs no lattice.

It gives the later stages the box's open axes, the vacuum, and the atoms that have flown off. ``find.py`` leads, and
the data pass through the others in this order:

1. ``gaps.py`` opens each periodic axis that vacuum crosses. If no axis is open, the stage ends here.
2. ``voxel_map.py`` maps the atoms onto voxels, and tells the material from the small pieces that have flown off.
   ``runs.py`` holds its sets of voxels.
3. ``vacuum.py`` says for any point whether it lies in the material or in the vacuum.
4. ``boxes.py`` fits the box to the material.
5. ``location.py`` remembers where the material lay, once the frame's atoms are gone.
"""
