"""This module shows a progress bar, if there is a terminal to show it in."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(label: str, total: float, hidden: bool = False) -> Iterator[Callable[[float], None]]:
    """Show a bar while the ``with`` block runs, and yield a function to call with how much of the ``total`` is done."""
    if hidden or not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich import console, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total or None)
        yield lambda done: bar.update(task, completed=done)
