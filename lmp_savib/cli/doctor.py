"""``lmp-savib doctor`` compiles the analysis, tries a LAMMPS installation, and says what to mend."""

import argparse
import platform
import sys

from rich.console import Console
from rich.text import Text

from lmp_savib._version import __version__
from lmp_savib.analysis import warm_up
from lmp_savib.analysis.state import Extra
from lmp_savib.core.compiling import ahead
from lmp_savib.core.structures import STRUCTURES
from lmp_savib.host.diagnosis import diagnose

COLOURS = {"ok": "green", "note": "yellow", "problem": "bold red"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``doctor`` to its parser."""
    parser.add_argument("lmp", nargs="?", help="your LAMMPS program (default: the first lmp on the PATH)")


def _fill_cache(console: Console) -> None:
    """Compile and cache every kernel that a job may need, also those that only the root runs."""
    extras: list[Extra] = [*STRUCTURES.values(), "grains", "surfaces"]
    if not all(map(warm_up.is_compiled, (None, *extras))):
        console.print("Compiling the analysis, so that no job need wait for that. It takes up to a minute.")
        ahead.compile_on_cores(warm_up.samples_named() + warm_up.samples_named(*extras))
    for extra in (None, *extras):
        warm_up.warm_up(extra)
    console.print("The analysis is compiled for this kind of processor.\n")


def run(arguments: argparse.Namespace) -> int:
    """Print each finding with its remedy. Return the exit status, which is 1 if there is a problem."""
    console = Console(highlight=False, markup=False, soft_wrap=True)  # remedies must survive being pasted
    console.print(f"lmp-savib {__version__} on Python {platform.python_version()}, {sys.executable}")
    _fill_cache(console)
    problems = 0
    for finding in diagnose(arguments.lmp):
        problems += finding.verdict == "problem"
        console.print(Text.assemble((f"{finding.verdict:<9}", COLOURS[finding.verdict]), finding.text))
        if finding.remedy:
            console.print(f"{'':11}{finding.remedy}", style="bold")
    console.print(f"\n{problems} problem{'s' * (problems > 1)} to mend." if problems else "\nReady to run.")
    return 1 if problems else 0
