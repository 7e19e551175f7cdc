"""The building blocks that every stage uses. None of them knows of frames, files or LAMMPS.

- Crystals: ``box``, ``structures`` (BCC, FCC and HCP as data), ``lattice``, ``ideal``, ``orientations`` and ``waves``.
- Algorithms on arrays: ``neighbours``, ``components``, ``groups`` and ``rows``.
- Parallel work: ``ranks``, ``halo``, ``packing`` and ``cores``.
- ``option_kinds`` checks and converts the values of options.
- ``compiling`` turns functions into kernels with numba, and caches them.
"""
