"""Reads frames of atoms from the files that LAMMPS and other programs write.

Read the modules in this order:

1. ``series`` yields the frames of many files. ``names`` orders the files, and ``pieces`` joins those of one frame.
2. ``read`` recognises the format of one file, and calls its reader. ``foreign`` names the formats that are not read.
3. ``source`` hands a reader the file's lines, with the help of ``compression``.
4. ``dump``, ``binary_dump``, ``yaml_dump``, ``data``, ``xyz``, ``cfg`` and ``poscar`` are the readers.
5. They share ``geometry`` for the box, ``rows`` and ``scanner`` for the lines of atoms, and ``atom_types``.
6. ``periodicity`` guesses the periodic axes if the file does not give them, and ``seams`` flags a wrong guess.
7. ``failures`` keeps a bad frame from ending the analysis of a series.

To add a format, write its reader, and recognise it in ``_choose_text_reader`` in ``read.py``. If a file can hold
several frames, tell ``_skip_to_next_frame`` there how one begins. Take the format out of ``foreign.py`` if it is named
there, and add it to ``FORMAT_NAMES`` below and to docs/files.md.
"""

FORMAT_NAMES = "LAMMPS dump, LAMMPS data, XYZ, CFG or POSCAR"  # as messages and the commands' help list them
