"""Compiling the kernels once for a job, not once on every rank."""

import socket
from collections.abc import Callable

from .. import pipeline
from ..ranks import Ranks
from . import process
from .world import all_arrive


def compile_once(ranks: Ranks) -> None:
    """The root compiles first. Then one rank does on each node that cannot see the root's cache. Collective."""
    nodes, warm = zip(*ranks.all_gather((socket.gethostname(), pipeline.is_compiled())), strict=True)
    if all(warm):
        return
    if ranks.is_root:
        process.say("compiling the analysis (about a minute; later jobs reuse it)")
    _compile_if(ranks, lambda: ranks.is_root)
    _compile_if(ranks, lambda: nodes.index(nodes[ranks.rank]) == ranks.rank and not pipeline.is_compiled())


def _compile_if(ranks: Ranks, chosen: Callable[[], bool]) -> None:
    """The others sleep meanwhile. Their barrier knows nothing of failures, so every rank must be sure to reach it."""
    ranks.agree()
    try:
        if chosen():
            pipeline.warm_up()
    finally:
        all_arrive(ranks.comm)
