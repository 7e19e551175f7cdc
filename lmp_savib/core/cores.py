"""Counts the processor cores that this process may use."""

import os
import socket

from .ranks import Ranks


def usable_cores() -> set[int]:
    """Return the numbers of the cores that this process is allowed to run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def cores_of_root(ranks: Ranks) -> int:
    """Return the root's share of its cores, if all ranks that may run on them get equally many. Collective."""
    cores = usable_cores()
    roots_host, roots_cores = ranks.broadcast((socket.gethostname(), cores))
    is_sharing = roots_host == socket.gethostname() and bool(cores & roots_cores)
    return max(1, len(roots_cores) // ranks.total(int(is_sharing)))
