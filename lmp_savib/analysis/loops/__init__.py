"""Finds the defect clusters and dislocation loops of a crystal by the Savi-Bhransha method, called *the paper* here.

A loop's extra atoms lie in dumbbells that point along its Burgers vector, so a loop is a connected bundle of parallel
strings. Start with ``classify.py``, whose ``sort_defects`` follows the paper's algorithm. These are its steps:

=================================================  ===================================================
The paper's section                                Modules
=================================================  ===================================================
Defect identification and line primitives          ``marks``, ``motifs``
Crystallographic orientation assignment            ``families``, ``orientation``
Loop identification: clusters and ring components  ``clusters``
Collinear merging and graph construction           ``graph``
Component analysis: parallel components and loops  ``bundles``, ``plates``, ``morphology``
Habit plane determination                          ``habit``
Burgers type and magnitude inference               ``bundles`` for the type, ``describe`` for the rest
Boundary-bulk discrimination                       ``plates``, ``describe``
Dislocation character analysis                     ``contour``, ``describe``
Partial dislocations in FCC                        ``partials``
Computational considerations: the pair kernel      ``pairs``
=================================================  ===================================================

The other modules go beyond the paper:

- ``damage`` holds the input, and ``find`` gathers the results and puts them into the frame.
- ``rims`` matches loops with the dislocation lines about them, and ``splits`` measures how far those have split.
- ``evidence``, ``omitted``, ``census`` and ``counts`` list the clusters and count their defects.
- ``real_crystal`` turns the loops with a bent crystal.
- ``roots`` is where the pipeline enters. It shares the work among ranks, with ``lone``, ``regions`` and ``joining``.

These words have one meaning throughout:

defect
    An empty or shared site. Its *excess* is its number of atoms minus one, and the *sign* is that of the excess.
primitive
    The paper's line primitive: one defect with a direction.
string
    A row of collinear primitives along a Burgers vector. The paper calls it a merged line.
plate
    Parallel strings that lie side by side, so that the edges between them form triangles.
bundle
    The paper's parallel component: one or more plates with their tails. A large, well-aligned one is a loop.
line
    A dislocation line, as the stage ``dislocations`` traced it.
circuit
    A set of joined lines that does not span the box. The circuit about a loop is that loop's *rim*.
patch
    A rigid lattice on which sites are counted: the crystal's own, or a local one about a cluster.

In the shapes of arrays, D counts the defects, E the edges, L the strings, B the bundles and N the loops, unless a
docstring says otherwise. An index of -1 means "none". Hence ``np.append(values, default)[indices]`` is common here: it
looks values up, and gives the default for -1.
"""
