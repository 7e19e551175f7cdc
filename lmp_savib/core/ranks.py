"""This module offers collective operations that survive a failure on one rank.

An operation is *collective* if all ranks must call it. Each opens with the same small reduction, which asks whether any
rank has failed. A rank that raises inside ``together()`` answers that question in place of its next operation, so all
ranks leave the block with the same error and none waits. Small sums and objects travel in that reduction too, and rows
go straight to the ranks that get them. A serial run is one rank, and needs no MPI.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from lmp_savib.errors import SavibError, name_of

T = TypeVar("T")

MESSAGE_BYTES = 1 << 22  # longer arrays travel in pieces, so that a rank without room can take and drop them
OPENING_WORDS = 511  # the opening reduction carries this many numbers, as doubles
_TAG = 7253  # the MPI tag of our messages
_AGREED = "_agreed_on_by"  # this attribute marks an error that all ranks raise
_NOTHING = np.zeros(0)
_teams: dict[int, tuple[Any, Any]] = {}  # the last split of each communicator, since MPI has room for few


class Ranks:
    """These are the ranks that share one box or one grain. Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        """Wrap an mpi4py communicator that carries no other messages meanwhile. With None, this process is alone."""
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.bytes_to_root = 0
        self._spare = np.empty(MESSAGE_BYTES * (self.size > 1), np.uint8)

    @property
    def is_root(self) -> bool:
        """Whether this is rank 0."""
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

    def team(self, firsts: np.ndarray, sizes: np.ndarray) -> "Ranks":
        """Split the ranks into teams, and return this rank's. A rank that is in none is returned alone.

        Team t has ``sizes[t]`` consecutive ranks, from ``firsts[t]`` on.
        """
        plan = firsts.tolist(), sizes.tolist()
        if not len(firsts):
            return Ranks()
        last_plan, comm = _teams.get(self.comm.py2f(), (None, None))
        if plan != last_plan:
            self.agree()
            if comm is not None:
                comm.Free()
            own = firsts[(firsts <= self.rank) & (self.rank < firsts + sizes)]
            comm = self.comm.Split(int(own[0]) if len(own) else self.rank, self.rank)
            _teams[self.comm.py2f()] = plan, comm
        return Ranks(comm)

    @contextmanager
    def apart(self, team: "Ranks") -> Iterator[None]:
        """Run a block in which each rank works with its ``team`` alone. The others learn of a failure afterwards."""
        if team is self:
            yield
            return
        self.agree()  # or a rank that has failed before would keep its team waiting
        with team.together():
            yield

    def agree(self, error: Exception | None = None) -> None:
        """Wait for all ranks, and raise if any has failed."""
        if self.size > 1:
            self._open(_NOTHING, error)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return the elementwise sum over ranks, on every rank."""
        if self.size == 1:
            return values
        values = np.ascontiguousarray(values)
        if values.size <= OPENING_WORDS and values.dtype.kind in "iuf":
            return self._open(values.ravel())[: values.size].astype(values.dtype).reshape(values.shape)
        total = np.empty_like(values)
        self.agree()
        self.comm.Allreduce(values, total)
        return total

    def total(self, count: int | np.integer) -> int:
        """Return the sum of all ranks' counts, on every rank."""
        return int(self.sum(np.array([count]))[0])

    def broadcast(self, value: T) -> T:
        """Return the root's ``value`` on every rank."""
        if self.size == 1:
            return value
        pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.is_root else b""
        words = np.frombuffer(pickled + bytes(-len(pickled) % 4), np.uint32)
        opening = self._open(np.append(len(words), words[: OPENING_WORDS - 1]))
        count = int(opening[0])
        if count < OPENING_WORDS:
            words = opening[1 : 1 + count].astype(np.uint32)
        else:
            if not self.is_root:
                is_long = 4 * count > MESSAGE_BYTES
                words = np.empty(count, np.uint32) if is_long else self._spare.view(np.uint32)[:count]
            if 4 * count > MESSAGE_BYTES:
                self.agree()  # the allocation may fail on one rank alone
            self.comm.Bcast(words)
        return value if self.is_root else pickle.loads(words.data)

    def all_gather(self, value: T) -> list[T]:
        """Return each rank's small object, on every rank."""
        return self.broadcast(self.gather_objects(value))

    def gather_objects(self, value: T) -> list[T]:
        """Return on the root a list with each rank's ``value``. The others get an empty list."""
        return list(self.exchange_objects({0: value}).values())

    def gather_numbered(self, values: dict[int, T]) -> list[T]:
        """Return on the root the objects of all ranks' dicts, in the order of their keys. The others get none."""
        found = {key: each for own in self.gather_objects(values) for key, each in own.items()}
        return [found[key] for key in sorted(found)]

    def exchange_objects(self, outgoing: dict[int, T]) -> dict[int, T]:
        """Send each object to the rank that is its key. Return those sent here, by their senders in rising order."""
        pickled = {to: pickle.dumps(each, pickle.HIGHEST_PROTOCOL) for to, each in outgoing.items() if to != self.rank}
        self.bytes_to_root += len(pickled.get(0, b""))
        found = {self.rank: outgoing[self.rank]} if self.rank in outgoing else {}
        if self.size > 1:
            data, ends = self._transfer({to: np.frombuffer(each, np.uint8) for to, each in pickled.items()})
            starts = [0, *ends.values()]
            found |= {rank: pickle.loads(data[starts[n] : end].data) for n, (rank, end) in enumerate(ends.items())}
        return dict(sorted(found.items()))

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Return all ranks' rows on the root. The others get none."""
        counts = np.zeros(self.size, np.int64)
        counts[0] = len(rows)
        self.bytes_to_root += 0 if self.is_root else rows.nbytes
        return self.deliver(rows, counts)

    def exchange(self, rows: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """Send each row to its destination rank, and return the rows sent here."""
        if self.size == 1:
            return rows
        counts = np.bincount(destinations, minlength=self.size).astype(np.int64)
        narrow = destinations.astype(np.uint16) if self.size <= 1 << 16 else destinations  # these sort by radix
        return self.deliver(rows.take(np.argsort(narrow, kind="stable"), axis=0), counts)

    def deliver(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Send ``counts[r]`` consecutive rows to each rank r. Rows arrive in the order of their senders."""
        if self.size == 1:
            return rows
        rows, receivers = np.ascontiguousarray(rows), np.flatnonzero(counts)
        data, ends = rows.reshape(-1).view(np.uint8), np.cumsum(counts[receivers]) * rows[:1].nbytes
        starts = [0, *ends.tolist()]
        received, _ = self._transfer({to: data[starts[n] : starts[n + 1]] for n, to in enumerate(receivers.tolist())})
        return received.view(rows.dtype).reshape(-1, *rows.shape[1:])

    def _transfer(self, outgoing: dict[int, np.ndarray]) -> tuple[np.ndarray, dict[int, int]]:
        """Send bytes to some ranks. Return all bytes that are sent here, and where those of each sender end.

        A rank is told only how many messages to wait for, so ranks that have nothing for each other exchange nothing.
        """
        pieces, counts = [], np.zeros(self.size, np.int64)
        for to, data in outgoing.items():
            pieces += [(to, data[start : start + MESSAGE_BYTES]) for start in range(0, len(data), MESSAGE_BYTES)]
            counts[to] = -(-len(data) // MESSAGE_BYTES)
        return self._send_and_receive(pieces, int(self.sum(counts)[self.rank]))

    def _send_and_receive(self, pieces: list[tuple[int, np.ndarray]], count: int) -> tuple[np.ndarray, dict[int, int]]:
        """Send each of the ``pieces`` to its rank, and receive ``count`` messages into one array, sorted by sender."""
        from mpi4py import MPI

        requests, status, incoming = [self.comm.Isend(piece, to, _TAG) for to, piece in pieces], MPI.Status(), []
        for _ in range(count):
            message = self.comm.Mprobe(tag=_TAG, status=status)
            incoming.append((status.Get_source(), status.Get_count(), message))
        incoming.sort(key=lambda each: each[0])
        try:
            received, ends, end = np.empty(sum(size for _, size, _ in incoming), np.uint8), {}, 0
        except MemoryError:
            for _, size, message in incoming:  # or their senders would wait for ever
                message.Recv(self._spare[:size])
            MPI.Request.Waitall(requests)
            raise
        for source, size, message in incoming:
            requests.append(message.Irecv(received[end : end + size]))
            ends[source] = end = end + size
        MPI.Request.Waitall(requests)
        return received, ends

    def _open(self, words: np.ndarray, error: Exception | None = None) -> np.ndarray:
        """Make the opening reduction. Return the sum of all ranks' ``words``, or raise if a rank gives an ``error``."""
        own, total = np.zeros((2, OPENING_WORDS + 1))
        own[0], own[1 : 1 + len(words)] = error is not None, words
        self.comm.Allreduce(own, total)
        if not total[0]:
            return total[1:]
        kind, message = next(filter(None, self.comm.allgather(error and self._describe(error))))
        agreed = kind(message)
        setattr(agreed, _AGREED, self)  # the error is not kept here, since its traceback holds the frame's arrays
        raise agreed from error

    def _describe(self, error: Exception) -> tuple[type[SavibError], str]:
        """Return the class and message with which all ranks will raise this rank's error."""
        if isinstance(error, SavibError):
            return type(error), str(error)
        return SavibError, f"{name_of(error)} on rank {self.rank}: {error}"
