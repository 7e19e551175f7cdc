"""``lmp-savib run`` stands in for LAMMPS's own command line, for a LAMMPS library without the PYTHON package."""

import sys

from lmp_savib.errors import HostError

USAGE = """\
usage: lmp-savib run -in FILE [-var NAME VALUE] [other flags of lmp]
       mpiexec -n RANKS lmp-savib run -in FILE ...

Run an unedited LAMMPS input on the LAMMPS library of this Python environment, with its python commands and
fix python/invoke. Without -in, the input is read from standard input. The flags are those of lmp."""


def run(words: list[str]) -> int:
    """Start LAMMPS with the flags in ``words``, run its input, and return the exit status."""
    if {"-h", "-help", "--help"} & set(words) or (not words and sys.stdin.isatty()):
        print(USAGE)
        return 0 if words else 2
    # The process is set up first, since the imports after it load numpy.
    from lmp_savib.host import process

    process.declare_input_reader()
    process.load_numpy_without_threads()
    process.end_on_interrupt()
    from lmp_savib.host.engine import Engine
    from lmp_savib.host.library import start_lammps
    from lmp_savib.host.runner import Runner
    from lmp_savib.host.world import end_job, end_unstarted_job

    try:
        lmp = start_lammps(words)
    except HostError as error:
        end_unstarted_job(str(error))
    engine = Engine.of(lmp)
    try:
        runner = Runner(engine)
    except HostError as error:
        end_job(engine, None, str(error))
    status = runner.run(_input_file(words))
    lmp.close()
    return status


def _input_file(words: list[str]) -> str | None:
    """Return the file after the last ``-in`` flag, or None if the input comes from standard input."""
    files = [file for flag, file in zip(words, words[1:], strict=False) if flag in ("-in", "-i")]
    return files[-1] if files else None
