"""lmp-savib repair"""

import argparse
from pathlib import Path

from ..store.reader import Run
from ..store.repair import repair


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a run file that no job is writing")


def run(arguments: argparse.Namespace) -> int:
    done = repair(arguments.file)
    with Run(arguments.file, superseded=True) as mended:
        frames = sum(1 for _ in mended)  # reads every row, so that damage of any other kind shows now
    print(f"{arguments.file} holds {frames} frames. {done}")
    return 0
