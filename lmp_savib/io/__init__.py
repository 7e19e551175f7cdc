"""Takes atoms in from files and arrays, stores frames in the run file, and exports them.

1. ``arrays`` and ``readers`` bring atoms in, from numpy arrays and from files.
2. ``run_file`` writes the analysed frames to HDF5, and reads them back.
3. ``kept_atoms`` compresses all atoms of a frame for that file.
4. ``stored_frames`` runs the loop stage again on a stored frame.
5. ``per_atom`` turns a frame's results into values for each atom.
6. ``exports`` writes the results for other programs.
"""
