"""Collective operations that survive a failure on one rank. A serial run is one rank and needs no MPI.

Every operation starts by asking whether any rank has failed. A rank that raises inside ``together()`` answers
that question in place of its next operation, so all ranks leave the block with the same error and none waits.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .errors import SavibError, name_of

T = TypeVar("T")

MESSAGE_BYTES = 1 << 30  # MPI counts are 32-bit, so longer arrays travel in pieces
_AGREED = "_agreed_on_by"  # an attribute of an error that all ranks raise


class Ranks:
    """The ranks that share one box."""

    def __init__(self, comm: Any = None) -> None:
        """``comm`` is an mpi4py communicator that carries no other messages meanwhile, or None."""
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.bytes_to_root = 0
        self.bytes_to_neighbours = 0

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block on all ranks; if it raises on any, it raises on all."""
        try:
            yield
        except Exception as error:
            if getattr(error, _AGREED, None) is not self:
                self.agree(error)
            raise
        else:
            self.agree()

    def sum(self, values: np.ndarray) -> np.ndarray:
        """The elementwise sum over ranks, on every rank."""
        if self.size == 1:
            return values
        values = np.ascontiguousarray(values)
        total = np.empty_like(values)
        self.agree()
        self.comm.Allreduce(values, total)
        return total

    def broadcast(self, value: T) -> T:
        """The root's small object, on every rank."""
        if self.size == 1:
            return value
        self.agree()
        return self.comm.bcast(value)

    def all_gather(self, value: T) -> list[T]:
        """Each rank's small object, on every rank."""
        if self.size == 1:
            return [value]
        self.agree()
        return self.comm.allgather(value)

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """All ranks' rows on the root; the others get none."""
        counts = np.zeros(self.size, np.int64)
        counts[0] = len(rows)
        self.bytes_to_root += 0 if self.is_root else rows.nbytes
        return self._deliver(rows, counts)

    def exchange(self, rows: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """Send each row to its destination rank, and return the rows sent here."""
        if self.size == 1:
            return rows
        counts = np.bincount(destinations, minlength=self.size).astype(np.int64)
        return self.deliver(rows.take(np.argsort(destinations, kind="stable"), axis=0), counts)

    def deliver(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Send ``counts[r]`` consecutive rows to each rank r."""
        self.bytes_to_neighbours += int(len(rows) - counts[self.rank]) * rows[:1].nbytes
        return self._deliver(rows, counts)

    def _deliver(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        if self.size == 1:
            return rows
        rows = np.ascontiguousarray(rows)
        incoming = np.empty_like(counts)
        self.agree()
        self.comm.Alltoall(counts, incoming)
        received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        self.agree()  # the allocation may fail on one rank alone
        requests = [self.comm.Irecv(piece, source=rank) for rank, piece in _pieces(received, incoming)]
        requests += [self.comm.Isend(piece, dest=rank) for rank, piece in _pieces(rows, counts)]
        for request in requests:
            request.Wait()
        return received

    def agree(self, error: Exception | None = None) -> None:
        """Wait for all ranks, and raise if any has failed."""
        if self.size == 1:
            return
        failures = np.zeros(1, np.int32)
        self.comm.Allreduce(np.array([error is not None], np.int32), failures)
        if not failures[0]:
            return
        kind, message = next(filter(None, self.comm.allgather(error and self._describe(error))))
        agreed = kind(message)
        setattr(agreed, _AGREED, self)  # the error is not kept here, since its traceback holds the frame's arrays
        raise agreed from error

    def _describe(self, error: Exception) -> tuple[type[SavibError], str]:
        if isinstance(error, SavibError):
            return type(error), str(error)
        return SavibError, f"{name_of(error)} on rank {self.rank}: {error}"


def _pieces(rows: np.ndarray, counts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    ends = np.cumsum(counts)
    for rank in np.flatnonzero(counts):
        data = rows[ends[rank] - counts[rank] : ends[rank]].reshape(-1).view(np.uint8)
        for start in range(0, len(data), MESSAGE_BYTES):
            yield int(rank), data[start : start + MESSAGE_BYTES]
