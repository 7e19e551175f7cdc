"""``lmp-savib repair`` mends a run file after a kill, or copies it as it stood before a job."""

import argparse
from pathlib import Path

from lmp_savib.io.run_file.repair import repair
from lmp_savib.io.run_file.undo import copy_before_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``repair`` to its parser."""
    parser.add_argument("file", type=Path, help="a run file; to be mended, no job may be writing it")
    parser.add_argument(
        "--before-job",
        type=int,
        metavar="N",
        help="mend nothing; copy the run as it stood before job N, counted from 0, with the frames superseded since",
    )


def run(arguments: argparse.Namespace) -> int:
    """Mend or copy the file, print what was done, and return the exit status."""
    file, job = arguments.file, arguments.before_job
    print(repair(file) if job is None else copy_before_job(file, job))
    return 0
