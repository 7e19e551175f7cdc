"""Connects the analysis to a running LAMMPS. No other folder calls LAMMPS.

The caller is either an *input*, which is a LAMMPS script with ``python`` commands, or a *driver*, which is a Python
program that runs LAMMPS as a library. An input cannot catch an exception, so there an error has to end the job.

Read the modules in this order:

1. ``monitor`` is the public class, and ``session`` takes each of its frames, step by step.
2. Before the analysis, ``readings`` reads the options that are variables, ``dose_inputs``, ``energy`` and ``recoils``
   add what LAMMPS knows, and ``warmup`` compiles the kernels.
3. After it, ``keeping`` adds the atoms, ``recording`` stores the frame, and ``variables`` and ``per_atom`` hand the
   results to LAMMPS.
4. ``reporter`` tells the user, through ``screen``, ``start_advice``, ``cascade_advice`` and ``user_warnings``.
   ``exit_warnings`` does so when the job ends.
5. ``engine`` is one instance of LAMMPS, which it calls through ``bindings``. ``computes``, ``formulas``, ``callers``
   and ``kokkos`` make up for what LAMMPS's C interface lacks.
6. ``world`` has the MPI ranks and ends a job on them, and ``process`` knows the process that we run in.
7. ``callback`` makes the fix that calls Python, and ``attachment`` gives it to a driver.
8. ``runner`` is ``lmp-savib run``, with ``script``, ``python_commands`` and ``library``.
9. ``diagnosis`` and ``embedded_check`` are ``lmp-savib doctor``, and ``inputs`` serves ``lmp-savib demo``.
"""

from .process import load_numpy_without_threads, protect_h5py

load_numpy_without_threads()  # before any module here imports it
protect_h5py()
