"""``lmp-savib watch`` follows a run file in the terminal while a job writes it.

``follow`` reads the file's newest state, and ``screen`` lays that state out.
"""

import argparse
import contextlib
import io
import sys
import time
from pathlib import Path

from rich.console import Console
from rich.live import Live

from lmp_savib.errors import OptionError
from lmp_savib.io.run_file import reader

from .follow import Follower, read_state
from .screen import Screen

SHORTEST_INTERVAL = 0.05  # seconds between looks; a shorter one would keep a core busy
LONGEST_INTERVAL = 86400  # seconds, a day


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``watch`` to its parser."""
    parser.add_argument("file", type=Path, help="a run file; if it is not there yet, watch waits for it")
    parser.add_argument("--once", action="store_true", help="print the present state and stop")
    parser.add_argument("--interval", type=float, default=2.0, metavar="SECONDS", help="time between looks (default 2)")


def run(arguments: argparse.Namespace) -> int:
    """Show the run once, or until the user presses Ctrl-C, and return the exit status."""
    if not SHORTEST_INTERVAL <= arguments.interval <= LONGEST_INTERVAL:
        allowed = f"from {SHORTEST_INTERVAL} up to {LONGEST_INTERVAL}"
        raise OptionError(f"--interval is {arguments.interval:g}; give a number of seconds {allowed}.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a title may hold letters that the terminal's encoding lacks
    console = Console()
    if arguments.once:
        with reader.open(arguments.file) as opened:
            console.print(Screen(read_state(opened)))
        return 0
    show = _redraw if console.is_terminal and not console.is_dumb_terminal else _print_changes
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(Follower(arguments.file)) as follower:
        show(console, follower, arguments.interval)
    return 0


def _redraw(console: Console, follower: Follower, interval: float) -> None:
    """Fill the terminal with the run's state, and draw it again every ``interval`` seconds, without end."""
    try:
        with Live(console=console, screen=True, auto_refresh=False) as live:
            while True:
                follower.look()
                live.update(Screen(follower.state, follower.problem, live=True), refresh=True)
                time.sleep(max(interval, follower.rest))
    finally:
        if follower.state:  # the full-screen view vanishes on exit
            console.print(Screen(follower.state, follower.problem))


def _print_changes(console: Console, follower: Follower, interval: float) -> None:
    """Print the run's state whenever it has changed, without end. This suits a pipe or a dumb terminal."""
    while True:
        if follower.look():
            console.print(Screen(follower.state, follower.problem), "")
        time.sleep(max(interval, follower.rest))
