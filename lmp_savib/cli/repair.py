"""lmp-savib repair"""

import argparse
from pathlib import Path

from ..store.repair import repair


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a run file that no job is writing")


def run(arguments: argparse.Namespace) -> int:
    print(repair(arguments.file))
    return 0
