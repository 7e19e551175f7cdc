"""Compiling the kernels once for a job, side by side on its idle ranks."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress

from lmp_savib.analysis import warm_up
from lmp_savib.analysis.state import Extra
from lmp_savib.core.compiling import ahead
from lmp_savib.core.compiling.cache import platform
from lmp_savib.core.compiling.kernels import adopt_code, compiled_code
from lmp_savib.core.ranks import Ranks

from . import process
from .world import all_arrive

MOST_COMPILERS = 8  # for each kind of processor; more would only wait for the longest kernel


def compile_once(ranks: Ranks, *extra: Extra) -> None:
    """Collective. A few ranks compile for each kind of processor and send the code on, since the cache may fail.

    They compile what any crystal needs, or else an ``extra``.
    """
    own = socket.gethostname(), platform(), warm_up.is_compiled(*extra)
    nodes, platforms, warm = zip(*ranks.all_gather(own), strict=True)
    if all(warm):
        return
    cold_platforms = set(platforms) - set(compress(platforms, warm))
    if ranks.is_root and cold_platforms:
        what = "the analysis" + (f" of {extra[0] if isinstance(extra[0], str) else 'damage'}" if extra else "")
        process.say(f"compiling {what} (up to half a minute; later jobs reuse it)")
    alike = sorted((rank for rank in range(ranks.size) if platforms[rank] == platform()), key=lambda n: not warm[n])
    sender, compilers = alike[0], [] if warm[alike[0]] else alike[:MOST_COMPILERS]
    with _others_asleep(ranks):
        if ranks.size == 1 and not process.launch():  # or the cores may be those of other partitions
            warm_up.compile_on_cores(*extra)
        elif ranks.rank in compilers:
            ahead.compile_share(warm_up.samples_named(*extra), compilers.index(ranks.rank), len(compilers))
    for code in ranks.exchange_objects({sender: compiled_code()} if ranks.rank in compilers[1:] else {}).values():
        adopt_code(code, save=True)
    with _others_asleep(ranks):
        if ranks.rank in compilers[:1]:
            warm_up.warm_up(*extra)  # for any kernel that the list lacks
    code = ranks.all_gather(compiled_code() if ranks.rank == sender and ranks.size > 1 else {})[sender]
    # A node that cannot see the sender's cache fills its own.
    first_on_other_node = nodes.index(nodes[ranks.rank]) == ranks.rank and nodes[ranks.rank] != nodes[sender]
    adopt_code(code, save=first_on_other_node and not warm_up.is_compiled(*extra))


@contextmanager
def _others_asleep(ranks: Ranks) -> Iterator[None]:
    """Ranks that are done sleep. Their barrier knows nothing of failures, so every rank must be sure to reach it."""
    ranks.agree()
    try:
        yield
    finally:
        all_arrive(ranks.comm)
