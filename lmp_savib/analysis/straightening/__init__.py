"""This stage takes the long waves of the displacement out of the atoms' positions, so that one rigid lattice fits them.

Those waves are called the crystal's *bend*. It is measured on a coarse grid of ``nodes.py``, whose compiled loops are
in ``kernels.py``. ``find.py`` leads, and uses the others in this order:

1. ``sums.py`` sums the atoms' waves on the nodes, and ``measure.py`` reads each node's displacement from its sums.
2. ``unwrap.py`` makes that displacement continuous, and ``smooth.py`` keeps its long waves. Both solve their equations
   with ``operators.py``.
3. ``bend.py`` holds the result, which takes points from the real crystal to the straight one.
4. ``inverse.py`` takes points back to the real crystal, and ``turns.py`` does so for directions.
"""
