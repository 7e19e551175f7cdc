"""Fetches values from the ranks that own them. Every halo exchange of the analysis is made of this.

A rank sends each of its questions, such as the number of a site or a voxel, to the rank that owns that place. The
owners answer row for row. The questions travel once, and can then be answered many times, as for each field of a grid.
"""

from collections.abc import Callable

import numpy as np

from .ranks import Ranks


class Request:
    """A request holds what this rank has asked of the others, and what they have asked of it.

    Attributes:
        received: The questions (M, K) that this rank must answer, in the order of the ranks that ask.
        askers: The rank (M,) that asks each of them.
        order: The rows (N,) of this rank's own questions, in the order in which their answers arrive.
    """

    def __init__(self, questions: np.ndarray, owners: np.ndarray, ranks: Ranks) -> None:
        """Send each row of the integer ``questions`` (N, K) to its rank in ``owners`` (N,). Collective."""
        signed = np.column_stack([questions, np.full(len(questions), ranks.rank, questions.dtype)])
        arrived = ranks.exchange(signed, owners)
        self.received, self.askers = np.ascontiguousarray(arrived[:, :-1]), arrived[:, -1]
        self.order = np.argsort(owners, kind="stable")
        self._ranks = ranks

    def reply(self, answers: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
        """Send back the ``answers`` to the received questions, and return those to this rank's own. Collective.

        Each question has one row of ``answers``, or else as many as ``sizes`` (M,) says. They arrive in ``order``.
        """
        return self._ranks.deliver(answers, np.bincount(self.askers, sizes, self._ranks.size).astype(np.int64))


def ask_owners(
    questions: np.ndarray, owners: np.ndarray, answer: Callable[[np.ndarray], np.ndarray], ranks: Ranks
) -> np.ndarray:
    """Return a row for each of the ``questions`` (N, K), which its owner works out with ``answer``. Collective."""
    request = Request(questions, owners, ranks)
    arrived = request.reply(answer(request.received))
    answers = np.empty_like(arrived)
    answers[request.order] = arrived
    return answers
