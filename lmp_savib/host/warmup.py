"""Compiling the kernels once for a job, not once on every rank."""

import socket

from .. import pipeline
from ..ranks import Ranks
from . import process
from .world import all_arrive


def compile_once(ranks: Ranks) -> None:
    """The root compiles first. Then one rank does on each node that cannot see the root's cache. Collective."""
    if all(ranks.all_gather(pipeline.is_compiled())):
        return
    if ranks.is_root:
        process.say("compiling the analysis (under a minute; later jobs reuse it)")
    _compile_on(ranks, ranks.is_root)
    nodes = ranks.all_gather(socket.gethostname())
    _compile_on(ranks, nodes.index(nodes[ranks.rank]) == ranks.rank and not pipeline.is_compiled())


def _compile_on(ranks: Ranks, chosen: bool) -> None:
    try:
        if chosen:
            pipeline.warm_up()
    finally:
        all_arrive(ranks.comm)
