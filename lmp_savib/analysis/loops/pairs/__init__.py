"""Holds the paper's pair kernel, which finds the primitives that are near, ring-like, parallel or collinear.

Read ``problem.py`` first, which states the rule, and then ``search.py``, which picks a back end. The paper's three
back ends give the same edges: ``with_numpy.py`` is the reference, ``with_numba.py`` runs on the CPU's cores, and
``with_cuda.py`` runs ``find_edges.cu`` on a GPU.
"""
