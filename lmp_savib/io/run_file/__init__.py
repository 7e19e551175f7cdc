"""The run file: one HDF5 file that grows by a frame at a time, can be read meanwhile, and survives a kill.

docs/file-format.md specifies it. The modules are best read in this order:

1. ``layout`` says which tables are stored, and how rows in memory become rows on the disk.
2. ``reader`` has the public ``open`` and ``Run``. It reads through a ``snapshot``, and ``rows`` reshapes the result.
   ``life`` gives one loop's history, and ``campaign`` the statistics of many cascades.
3. ``recorder`` takes each new frame. ``placement`` finds its trial, ``backlog`` keeps it while the disk is full, and
   ``writer`` adds it to the file, with an ``appender`` for each table. ``thresholds`` collects the fixed numbers that
   are stored with each job.
4. ``journal`` lies under HDF5, and lets each frame reach the disk whole or not at all.
5. ``lock`` allows only one writer, whose ``heartbeat`` shows other machines that it lives.
6. ``upgrade`` rewrites files of earlier releases, ``repair`` mends damaged ones, and ``undo`` gets back the frames that
   a restart has superseded.
7. ``hdf5`` loads h5py beside the HDF5 library that LAMMPS may have.
"""

from .hdf5 import load_h5py

load_h5py()  # before any module here imports it
