"""Picks the subcommand, runs it, and shows its errors and warnings without tracebacks.

Each subcommand is a module with ``add_arguments(parser)``, and ``run(arguments)``, which returns the exit status. The
subcommand ``run`` has no parser, and takes the words of the command line as they are.
"""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from lmp_savib._version import __version__
from lmp_savib.errors import SavibError

COMMANDS = {
    "demo": "run a few real cascades in tungsten and show their loops",
    "run": "run a LAMMPS input on a LAMMPS library without the PYTHON package",
    "analyze": "find the loops in dump, data or XYZ files, or again in a run file",
    "summary": "show what a run file holds",
    "watch": "follow a running job in the terminal",
    "report": "write an HTML report and plots of one or more runs",
    "export": "write CSV tables, and files for OVITO",
    "tem": "simulate a TEM image of a kept frame or an atom file",
    "repair": "mend a run file after a kill, or get back the frames that a job superseded",
    "doctor": "try a LAMMPS installation and say what to mend",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``lmp-savib`` with these words, by default those of the command line, and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    warnings.showwarning = _show_warning
    try:
        return _dispatch(words)
    except SavibError as error:
        print(f"lmp-savib: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130  # as a shell reports Ctrl-C
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _dispatch(words: list[str]) -> int:
    """Parse the command line, run its subcommand, and return the exit status."""
    if words[:1] == ["run"]:  # its flags are LAMMPS's, so argparse must not see them
        return import_module(".run", __package__).run(words[1:])
    parser = argparse.ArgumentParser(prog="lmp-savib", description="Dislocation loops from LAMMPS, live or from files.")
    parser.add_argument("--version", action="version", version=f"lmp-savib {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, job in COMMANDS.items():
        command = commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")
        if words[:1] == [name]:  # only the chosen command is imported
            module = import_module(f".{name}", __package__)
            module.add_arguments(command)
            command._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1-10 and -1e-2 are no flags
            command.set_defaults(command=module.run)
    arguments = parser.parse_args(words)
    if "command" not in arguments:
        parser.print_help()
        return 2
    return arguments.command(arguments)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning as one line, without the file and line of the code that gave it."""
    print(f"lmp-savib: warning: {message}", file=sys.stderr)
