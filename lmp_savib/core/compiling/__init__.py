"""Compiles the kernels, which are the functions that numba turns into machine code, and keeps them on disk.

To write a kernel, read the first three modules. The others make a job start quickly.

1. ``kernels`` has the two decorators, ``@kernel`` and ``@inner``.
2. ``vectors`` does arithmetic on 3-vectors and 3 x 3 matrices inside kernels.
3. ``hints`` gives kernels a few processor instructions that numba lacks.
4. ``cache`` stores compiled code on disk, and ``sources`` tells when that code is out of date.
5. ``ahead`` compiles many kernels side by side, from the list in ``signatures.json``.
6. ``loading`` pauses Python's garbage collector while numba loads.
"""
