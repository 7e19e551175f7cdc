"""Chooses the pair kernel's back end. It trusts a GPU only after that has matched the CPU."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lmp_savib.errors import OptionError, SavibWarning

from ..thresholds import LEAST_GPU_POINTS
from . import with_numba, with_numpy
from .problem import Edges, Problem, Rule
from .with_cuda import Device


class PairSearch:
    """A pair search finds edges with one back end, and remembers from call to call whether a GPU can be used."""

    def __init__(
        self,
        backend: str = "auto",
        cores: int = 1,
        find_device: Callable[[], Device] = Device.find,
        *,
        insists: bool = True,
    ) -> None:
        """Take the option ``backend``, and the number of ``cores`` that the CPU's threads may use.

        If the back end is "cuda" and there is no GPU, a search that ``insists`` raises ``OptionError``, and any other
        uses the CPU. Tests give a ``find_device`` of their own.
        """
        self.backend, self.cores = backend, cores
        self._find_device = find_device
        self._device: Device | None = None
        self._may_try_gpu = backend in ("auto", "cuda")
        self._checked: set[bool] = set()  # which of the rule's two cases, with groups or without, have matched the CPU
        if backend == "cuda" and insists:
            try:
                self._device = find_device()
            except Exception as error:
                raise OptionError(
                    f"backend is 'cuda', but no GPU can be used here ({type(error).__name__}: {error}). "
                    "Install the [cuda] extra on a node with a CUDA device, or use backend='auto'."
                ) from None

    def edges(
        self, fractions: np.ndarray, period: np.ndarray, axes: np.ndarray, groups: np.ndarray, rule: Rule
    ) -> Edges:
        """Return the edges among points at ``fractions`` (N, 3) of a periodic cell, whose vectors are ``period``.

        Each point has one of the unit ``axes`` (N, 3) and one of the ``groups`` (N,). ``problem.py`` states the rule.
        """
        problem, order = Problem.of(fractions, period, axes, groups, rule)
        found = self._on_gpu(problem) if self._wants_gpu(len(order)) else self._on_cpu(problem)
        return Edges(order[found.pairs], found.kinds, found.gaps)

    def _wants_gpu(self, points: int) -> bool:
        """Return whether to use a GPU for this number of ``points``. Look for one when it is first needed."""
        if not self._may_try_gpu or points < (LEAST_GPU_POINTS if self.backend == "auto" else 1):
            return False
        try:
            self._device = self._device or self._find_device()
        except Exception:  # most nodes have no GPU, which is no news
            self._may_try_gpu = False
        return self._may_try_gpu

    def _on_cpu(self, problem: Problem) -> Edges:
        """Find the edges with numpy if that was asked for, and otherwise with numba."""
        return with_numpy.edges(problem) if self.backend == "numpy" else with_numba.edges(problem, self.cores)

    def _on_gpu(self, problem: Problem) -> Edges:
        """Find the edges on the GPU, and check them against the CPU's until some of their case have matched.

        If the GPU fails or differs, warn once and use the CPU from then on.
        """
        assert self._device
        has_groups = bool(problem.groups[0] >= 0)
        try:
            found = self._device.edges(problem)
            if has_groups not in self._checked:
                expected = self._on_cpu(problem).sorted()
                same = np.array_equal(found.pairs, expected.pairs) and np.array_equal(found.kinds, expected.kinds)
                if not (same and np.allclose(found.gaps, expected.gaps)):
                    raise RuntimeError("its edges differ from the CPU's")
                if len(found.kinds):
                    self._checked.add(has_groups)
            return found
        except Exception as error:
            self._may_try_gpu = False
            warnings.warn(f"The GPU is not used, because {error}. The CPU does its work.", SavibWarning, stacklevel=2)
            return self._on_cpu(problem)
        finally:
            with suppress(Exception):  # a device that has failed may fail at this too
                self._device.release()
