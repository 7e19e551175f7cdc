"""Traces dislocation lines, stacking faults and melts. docs/lines.md describes the method.

The displacement of a crystal is defined only up to a lattice vector, and a dislocation line is a curve around which it
winds by one. Each rank works out the displacement about its seeds, and the root joins what the ranks find.

On each rank, ``survey`` covers the seeds with blocks, and ``block_survey`` takes each block through these modules:

1. ``wave_field`` averages the atoms' waves, whose phases give the displacement.
2. ``site_flags`` reads from the strength of the waves where a core, a fault or a surface may be.
3. ``stacking`` tabulates the neighbours of an atom at a stacking fault, and ``faults`` finds such atoms.
4. ``mesh`` finds the triangles of sites that a line pierces.
5. ``moving_lattice`` finds point defects on the lattice that moves with the crystal, for the next stage. It uses
   ``block_fields`` and ``shared_sites``, and ``empty_spheres`` tests its gaps.
6. ``disorder`` finds the disordered sites. The ranks join those into ``melt_regions``, and these into ``melts``.

On the root, ``find`` makes the frame's tables:

1. ``sheets`` joins the atoms of faults into sheets.
2. ``network`` joins the pierced triangles into a ``graph``, simplifies it, and merges ``parallel_lines``.
3. ``line_rows`` describes each line, and ``circuits`` measures what the closed ones enclose.

Afterwards ``spikes`` counts the false Frenkel pairs about a melt, and ``real_crystal`` undoes the straightening.
"""
