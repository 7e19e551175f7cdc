"""Puts each atom on its nearest site, and marks the sites that are empty, shared or strained.

Every site belongs to one rank, which keeps one table entry for it. So no atoms are sorted, and no reference frame is
needed. Read the modules in this order:

1. ``occupants`` defines the result, an ``Occupancy``, and ``wigner_seitz`` makes it.
2. ``grid`` and ``numbering`` give each site a number and an owner. ``span`` trims the vacuum from the grid.
3. ``assignment`` and ``kernels`` place the many atoms that sit alone near a site, and ``irregular`` places the rest.
4. ``refine`` finds the lattice's exact origin from the atoms' offsets.
5. ``vacuum_sites`` tells the vacuum from vacancies, and outlines the surface by the ends of ``columns``.
6. ``seeds`` picks the sites about which lines are searched. ``cover`` puts them into ``blocks``, and ``near`` lets
   kernels look about a site of a block.
7. ``omitted`` counts the sites deep in large melts and cavities, and ``gather`` sends the other marked sites to the
   root. There ``positions`` says where they lie, and ``shell`` which of them touch.
8. ``site_samples``, ``speeds`` and ``temperature`` measure the crystal at sites spread all over it.
"""
