"""Takes the direct and the diffracted beam down the columns of a foil, a layer at a time.

The crystal enters through the phase of exp(2πi g·x) at its atoms, and through their density. Both are summed on a grid
over the foil's face, and blurred until single atoms no longer show. Memory follows the face, and not the volume.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import chain, repeat
from operator import add, mul
from typing import NamedTuple

import numpy as np
from scipy import fft

from lmp_savib.core.box import Box
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.errors import OptionError
from lmp_savib.observables.diffraction import foil_axes

BLUR_REACH = 3  # standard deviations, and so layers, that the blur reaches
LEAST_ORDER = 0.3  # of a crystal's wave, below which matter diffracts less and less, as a melt does
PLANE_GAP = 2.5  # Å, within which a gap between two planes of atoms is found
MOST_COLUMNS = 1 << 26  # each needs about 150 bytes
MOST_LAYERS = 1 << 20

Progress = Callable[[float], None]  # is told the share of the work that is done


class Foil(NamedTuple):
    """A point lies at ``corner + (u, v, depth) @ frame``. The columns cover u and v from 0 to 1."""

    corner: np.ndarray  # (3,) Å
    frame: np.ndarray  # (3, 3) the two edges of the face in Å, and the unit vector of the beam
    periodic: np.ndarray  # (2,) along those edges
    shape: tuple[int, int]  # the columns along them
    layers: int
    blur: float  # Å, the standard deviation, and the height of a layer

    @classmethod
    def about(cls, positions: np.ndarray, box: Box, beam: np.ndarray, pixel: float, blur: float) -> "Foil":
        """``positions`` lie inside the box. Along an open edge, the face takes in the box and all atoms."""
        edges = np.delete(np.arange(3), foil_axes(box.cell, np.array(box.periodic), beam))
        frame, periodic = np.vstack([box.cell[edges], beam]), np.array(box.periodic)[edges]
        places, lengths = (positions - box.origin) @ np.linalg.inv(frame), np.linalg.norm(frame[:2], axis=1)
        low, high, margins = places.min(axis=0), places.max(axis=0), BLUR_REACH * blur / lengths
        start = np.where(periodic, 0, np.minimum(low[:2] - margins, 0))
        spans = np.where(periodic, 1, np.maximum(high[:2] + margins, 1) - start)
        counts, layers = np.ceil(spans * lengths / pixel), int((high[2] - low[2]) / blur) + 2
        if counts.prod() > MOST_COLUMNS or layers > MOST_LAYERS:
            raise OptionError(
                f"The image would have {counts[0]:,.0f} by {counts[1]:,.0f} pixels, in {layers:,} layers. "
                "Give a larger pixel, or a beam that is nearer to an edge of the box."
            )
        corner = box.origin + np.append(start, low[2]) @ frame
        shape = fft.next_fast_len(int(counts[0])), fft.next_fast_len(int(counts[1]))
        return cls(corner, frame * np.append(spans, 1)[:, None], periodic, shape, layers, blur)

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return (N, 3) u, v and the depth in Å."""
        return (points - self.corner) @ np.linalg.inv(self.frame)


def cut_between_planes(positions: np.ndarray, box: Box, beam: np.ndarray) -> np.ndarray:
    """Return the atoms of a periodic box as a foil whose faces lie where there are fewest, just below the box's own.

    A face that ran along a plane of atoms would share those between the top and the bottom, and so be rough.
    """
    axis = foil_axes(box.cell, np.array(box.periodic), beam)
    if not box.periodic[axis]:
        return positions
    below_top = (1 - box.fractions(positions)[:, axis]) * box.widths[axis]
    counts, edges = np.histogram(below_top, 25, (0, PLANE_GAP))
    cut = edges[2 + np.convolve(counts, (1, 2, 2, 1), "valid").argmin()]
    return positions - np.outer(below_top < cut, box.cell[axis])


class Reflection(NamedTuple):
    g: np.ndarray  # (3,) 1/Å
    deviation: float  # 1/Å
    extinction: float  # Å
    strength: float  # its structure factor for each atom
    site_volume: float  # Å³


def diffracted_intensity(foil: Foil, positions: np.ndarray, reflection: Reflection, progress: Progress) -> np.ndarray:
    """Return for each column the share of the electrons that leave it in the diffracted beam."""
    full = abs(np.linalg.det(foil.frame)) * foil.blur / np.prod(foil.shape) / reflection.site_volume  # atoms in a voxel
    direct, diffracted = np.ones(foil.shape, np.complex64), np.zeros(foil.shape, np.complex64)
    turn = np.complex64(np.exp(2j * np.pi * reflection.deviation * foil.blur))
    for layer, (atoms, blurred_atoms, wave) in enumerate(_blurred_layers(foil, positions, reflection.g)):
        # A melt's wave cancels, and the vacuum has no atoms, so neither diffracts.
        least = np.float32(LEAST_ORDER * reflection.strength) * blurred_atoms + np.float32(1e-4 * full)
        height = np.abs(wave)
        angle = atoms * np.float32(np.pi * foil.blur / reflection.extinction / full) * np.minimum(height / least, 1)
        stays, crosses = np.cos(angle), np.sin(angle) / np.maximum(height, np.float32(1e-20)) * wave
        direct, diffracted = (
            stays * direct + 1j * crosses * diffracted,
            (stays * diffracted + 1j * crosses.conj() * direct) * turn,
        )
        progress((layer + 1) / foil.layers)
    return np.square(np.abs(diffracted))


def _blurred_layers(foil: Foil, positions: np.ndarray, g: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield each layer's atoms blurred within it, and its atoms and their wave blurred across the layers too."""
    weights = np.exp(-0.5 * np.arange(-BLUR_REACH, BLUR_REACH + 1) ** 2)
    weights, vacuum = (weights / weights.sum()).tolist(), (np.zeros(foil.shape, np.float32),) * 2
    window = deque([vacuum] * BLUR_REACH, len(weights))
    for layer in chain(_layers(foil, positions, g), repeat(vacuum, BLUR_REACH)):
        window.append(layer)
        if len(window) == len(weights):
            atoms, wave = (reduce(add, map(mul, weights, fields)) for fields in zip(*window, strict=True))
            yield window[BLUR_REACH][0], atoms, wave


def _layers(foil: Foil, positions: np.ndarray, g: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each layer's atoms and their wave. An atom is shared among its voxels, or rounding would be noise."""
    places = foil.places(positions) * (*foil.shape, 1 / foil.blur) - (0.5, 0.5, 0)
    order = np.argsort(places[:, 2])
    places, waves = places[order], np.exp(2j * np.pi * (positions @ g)[order]).astype(np.complex64)
    firsts = np.searchsorted(places[:, 2], np.arange(-1, foil.layers + 1))

    across, down = np.meshgrid(*(fft.fftfreq(count, 1 / count) for count in foil.shape), indexing="ij")
    frequencies = np.stack([across, down], axis=-1) @ np.linalg.pinv(foil.frame[:2]).T
    by_sharing = ((across / foil.shape[0]) ** 2 + (down / foil.shape[1]) ** 2) / 3  # which has blurred them already
    left = np.maximum(foil.blur**2 * np.square(frequencies).sum(axis=-1) - by_sharing, 0)
    blurring = np.exp(-2 * np.pi**2 * left).astype(np.float32)
    for layer in range(foil.layers):
        rows = slice(firsts[layer], firsts[layer + 2])
        atoms, wave = np.zeros(foil.shape, np.float32), np.zeros(foil.shape, np.complex64)
        _share_out(places[rows], waves[rows], layer, atoms, wave)
        atoms = fft.irfft2(fft.rfft2(atoms) * blurring[:, : foil.shape[1] // 2 + 1], foil.shape)
        yield np.maximum(atoms, 0), fft.ifft2(fft.fft2(wave, overwrite_x=True) * blurring, overwrite_x=True)


@inner(forceinline=True)
def _spline(x: float) -> float:
    """The cubic B-spline. With a straight share, the grid and the lattice would beat."""
    return (max(2 - abs(x), 0.0) ** 3 - 4 * max(1 - abs(x), 0.0) ** 3) / 6


@kernel
def _share_out(places: np.ndarray, waves: np.ndarray, layer: int, atoms: np.ndarray, wave: np.ndarray) -> None:
    for n in range(len(places)):
        u, v = int(np.floor(places[n, 0])), int(np.floor(places[n, 1]))
        for i in range(u - 1, u + 3):
            row, of_row = i % atoms.shape[0], _spline(places[n, 0] - i) * (1 - abs(places[n, 2] - layer))
            for j in range(v - 1, v + 3):
                column = j if 0 <= j < atoms.shape[1] else j % atoms.shape[1]
                share = of_row * _spline(places[n, 1] - j)
                atoms[row, column] += share
                wave[row, column] += share * waves[n]
