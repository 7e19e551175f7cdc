"""Everything that needs more than one frame: the time, the dose, and the lasting ids of loops and grains.

A *trial* is one independent crystal of a run. A frame is *hot* while a cascade in it is molten or in flight, and is
called *settled* here if it is neither hot nor failed. The fixed numbers are in ``thresholds.py``.

1. ``timeline`` carries a trial from frame to frame, and calls most of the other modules. Start there.
2. ``clock`` gives a time that never goes back, and ``start`` finds the frame from before any damage.
3. ``dose`` turns cascades into displacements per atom, with the data in ``elements`` for the element that ``metal``
   finds. ``redose`` works out a stored run's dose again.
4. ``drift`` finds how far the crystal has moved between two frames, from its immobile defects, the *markers*.
5. ``matching`` pairs the loops of two frames, ``loop_ids`` gives them their ids and events, and ``fates`` says why one
   has vanished. ``grain_ids`` gives the grains their ids.
6. ``restarts`` decides where a frame belongs after LAMMPS has been restarted. ``identity`` tells whether two frames are
   of the same crystal, and ``damage`` whether they have the same defects.
"""
