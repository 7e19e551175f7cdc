"""Counts the vacancies and interstitials, also where the crystal has slipped and no single lattice fits it.

Away from slip this is Wigner-Seitz analysis of the straightened crystal. Beside slip, single defects are those of the
lattice that moves with the crystal, and each cluster is counted on a rigid lattice of its own, its *patch*.
"Beside slip" in docs/method.md describes the method. Start with ``count``, which uses the others in this order:

1. ``zone`` finds where the crystal has slipped.
2. ``candidates`` lists the points where the moving lattice has found something, and ``balls`` groups them.
3. ``handover`` decides which defects are counted on the straightened lattice, and which locally.
4. ``local`` counts the latter. ``patches`` shares that work among the ranks, which run ``patch_kernels``.
5. ``balance`` checks the net count, and ``holes`` tells which empty sites are open.
6. ``pieces`` records where the sites lie in the real, bent crystal.
"""
