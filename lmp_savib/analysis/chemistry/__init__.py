"""Measures where each element of an alloy gathers, and how the elements are ordered on the lattice.

The sites of a structure fall into four *classes*, which repeat every few cells. A *pattern* is a set of classes, and
the pattern that an element prefers is its *sublattice*. Read the modules in this order:

1. ``present_types`` finds out which atom types have atoms.
2. ``solutes`` measures each type's enrichment at loops, lines and voids.
3. ``order`` measures the chemical order, by calling the modules below.
4. ``order_counts`` counts a grain's atoms. It labels each site (``site_codes``), and counts the labels by class
   (``class_counts``) and by pairs of neighbours (``pair_counts``).
5. ``repeats`` tests whether the types repeat along rows of sites.
6. ``sublattices`` fits one set of sublattices to a whole grain. Where none fits, ``local_order`` goes site by site.
"""
