"""Compiles the kernels once for a whole job, side by side on its idle ranks.

For each kind of processor a few ranks compile a share of the kernels each. One of them collects the code and sends it
to the others over MPI, since the cache on disk may be unwritable or not shared.
"""

import socket
from collections.abc import Iterator, Sequence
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
    """See to it that every rank has the kernels that any crystal needs, or else those of an ``extra``. Collective."""
    own = socket.gethostname(), platform(), warm_up.is_compiled(*extra)
    nodes, platforms, has_code = zip(*ranks.all_gather(own), strict=True)
    if all(has_code):
        return
    if ranks.is_root and set(platforms) - set(compress(platforms, has_code)):
        _announce(*extra)
    sender, compilers = _assign_roles(platforms, has_code)
    _compile_on_ranks(ranks, compilers, sender, *extra)
    code = ranks.all_gather(compiled_code() if ranks.rank == sender and ranks.size > 1 else {})[sender]
    # A node that cannot see the sender's cache fills its own.
    node = nodes[ranks.rank]
    is_first_on_other_node = nodes.index(node) == ranks.rank and node != nodes[sender]
    adopt_code(code, save=is_first_on_other_node and not warm_up.is_compiled(*extra))


def _announce(*extra: Extra) -> None:
    """Tell the user what is being compiled, since the job stands still meanwhile."""
    what = "the analysis"
    if extra:
        what += f" of {extra[0] if isinstance(extra[0], str) else 'damage'}"
    process.say(f"compiling {what} (up to half a minute; later jobs reuse it)")


def _assign_roles(platforms: Sequence[str], has_code: Sequence[bool]) -> tuple[int, list[int]]:
    """Return the rank that will send the code to all with this rank's kind of processor, and those that compile it.

    Both arguments have an entry for each rank. None compiles if one has the code already. Otherwise the sender is the
    first of the compilers.
    """
    alike = [rank for rank, each in enumerate(platforms) if each == platform()]
    with_code = [rank for rank in alike if has_code[rank]]
    if with_code:
        return with_code[0], []
    return alike[0], alike[:MOST_COMPILERS]


def _compile_on_ranks(ranks: Ranks, compilers: list[int], sender: int, *extra: Extra) -> None:
    """Compile a share of the kernels on each of the ``compilers``, and collect all on the ``sender``. Collective."""
    with _others_asleep(ranks):
        if ranks.size == 1 and not process.launch():  # under a launcher, the other cores may run other partitions
            warm_up.compile_on_cores(*extra)
        elif ranks.rank in compilers:
            ahead.compile_share(warm_up.samples_named(*extra), compilers.index(ranks.rank), len(compilers))
    outgoing = {sender: compiled_code()} if ranks.rank in compilers[1:] else {}
    for code in ranks.exchange_objects(outgoing).values():
        adopt_code(code, save=True)
    with _others_asleep(ranks):
        if ranks.rank in compilers[:1]:
            warm_up.warm_up(*extra)  # for any kernel that signatures.json lacks


@contextmanager
def _others_asleep(ranks: Ranks) -> Iterator[None]:
    """Run a block after which the ranks that are done sleep until all are, and so leave their cores free. Collective.

    That barrier knows nothing of failures, so every rank must be sure to reach it.
    """
    ranks.agree()
    try:
        yield
    finally:
        all_arrive(ranks.comm)
