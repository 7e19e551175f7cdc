"""Finds the regions that the other stages have not understood, and accounts for every atom.

Read the modules in this order:

1. ``unexplained`` finds the regions that are neither a grain's crystal nor a melt, and leaves them out of the counts.
2. ``shuffles`` finds those of them in which every atom is still close to its site, such as the omega phase.
3. ``twins`` notices twins that are too thin to be grains.
4. ``classes`` counts the atoms in the crystal, in defects, on surfaces and so on.
"""
