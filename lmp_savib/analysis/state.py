"""What the analysis of one box remembers from frame to frame, and shares among the steps of a frame."""

from collections.abc import Callable
from functools import cache
from typing import Literal

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.core.cores import cores_of_root
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.structures import Structure
from lmp_savib.options import Options

from .gas.detect import Gas
from .grains.find import GrainFinder
from .grains.voxels import Voxels
from .loops.pairs.search import PairSearch
from .material.location import MaterialLocation
from .stopwatch import Stopwatch

Extra = Structure | Literal["grains", "surfaces"]  # a set of kernels that a job compiles only when it needs them


class BoxState:
    """The state holds the ranks of a box, and what its last frame showed of the lattice, the gas and the grains."""

    def __init__(self, ranks: Ranks | None = None, prepare: Callable[[Extra], None] | None = None) -> None:
        """Start with nothing known. All ranks call ``prepare`` together before they first need an ``Extra``."""
        self.ranks = ranks or Ranks()
        self.prepare = cache(prepare or (lambda _: None))
        self.stopwatch = Stopwatch()
        self.gas = Gas(self.ranks)
        self.grain_finder = GrainFinder(self.ranks)
        self.lattice: Lattice | None = None  # None before the first frame, and in a polycrystal
        self.drift = np.zeros(3)  # Å that the lattice has moved since the first frame
        self.grain_map: tuple[Voxels, np.ndarray] | None = None  # the voxels, and the grain of each
        self.location: MaterialLocation | None = None  # where the material lay; None if it filled a periodic box
        self._pair_search: PairSearch | None = None

    @property
    def pair_search(self) -> PairSearch:
        """The back end that finds the edges of the paper's graph."""
        assert self._pair_search is not None, "begin_frame chooses it"
        return self._pair_search

    def begin_frame(self, options: Options) -> None:
        """Reset the stopwatch, and choose the back end if this is the first frame. Collective."""
        self.stopwatch = Stopwatch()
        if self._pair_search is None:
            cores, is_root = cores_of_root(self.ranks), self.ranks.is_root
            search = PairSearch(options.backend, cores if is_root else 1, insists=is_root)
            self.ranks.agree()  # that the root has its back end too
            self._pair_search = search

    def start_over(self) -> None:
        """Forget all that decides which collective operations a frame makes. Collective.

        The ranks call this after a failed frame, since each may have stopped at a different place in it.
        """
        self.prepare.cache_clear()
        self.grain_finder = GrainFinder(self.ranks)
        self.lattice, self._pair_search = self.ranks.broadcast(self.lattice), None

    def grain_rows(self, atoms: Atoms) -> np.ndarray:
        """Return (N,) the row of ``frame.grains`` that each atom of the last frame belongs to. Collective."""
        if self.grain_map is None:
            return np.zeros(len(atoms.positions), np.int32)
        voxels, numbers = self.grain_map
        positions = self.location.in_one_piece(atoms.positions) if self.location else atoms.positions
        fractions = voxels.box.fractions(positions)
        return voxels.values_at(numbers, (fractions - np.floor(fractions) * voxels.box.periodic) * voxels.bins)
