"""Compiling the kernels once for a job, not once on every rank."""

import socket

from .. import pipeline
from ..compiling.cache import platform
from ..compiling.kernels import adopt_code, compiled_code
from ..ranks import Ranks
from . import process
from .world import all_arrive


def compile_once(ranks: Ranks, *extra: pipeline.Extra) -> None:
    """Collective. One rank compiles for each kind of processor and sends the code on, since the cache may fail.

    It compiles what any crystal needs, or else an ``extra``.
    """
    own = socket.gethostname(), platform(), pipeline.is_compiled(*extra)
    nodes, platforms, warm = zip(*ranks.all_gather(own), strict=True)
    if all(warm):
        return
    senders: dict[str, int] = {}
    for rank in sorted(range(ranks.size), key=lambda rank: not warm[rank]):
        senders.setdefault(platforms[rank], rank)
    if ranks.is_root and not all(warm[rank] for rank in senders.values()):
        what = "the analysis (a quarter of a minute"
        if extra:
            what = f"the analysis of {'grains' if extra == ('grains',) else 'damage'} (about half a minute"
        process.say(f"compiling {what}; later jobs reuse it)")
    sender = senders[platform()]
    _compile_if(ranks, ranks.rank == sender and not warm[sender], extra)
    code = ranks.all_gather(compiled_code() if ranks.rank == sender and ranks.size > 1 else {})[sender]
    # A node that cannot see the sender's cache fills its own.
    first_on_other_node = nodes.index(nodes[ranks.rank]) == ranks.rank and nodes[ranks.rank] != nodes[sender]
    adopt_code(code, save=first_on_other_node and not pipeline.is_compiled(*extra))


def _compile_if(ranks: Ranks, chosen: bool, extra: tuple[pipeline.Extra, ...]) -> None:
    """The others sleep meanwhile. Their barrier knows nothing of failures, so every rank must be sure to reach it."""
    ranks.agree()
    try:
        if chosen:
            pipeline.warm_up(*extra)
    finally:
        all_arrive(ranks.comm)
