"""This module takes the direct and the diffracted beam down the columns of a foil, a layer at a time.

The crystal enters through the phase of the wave exp(2πi g·x) at its atoms, and through their density. Both are summed
on a grid over the foil's face, and blurred until single atoms no longer show. Only a few layers are held at a time, so
the memory grows with the face and not with the volume.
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
from lmp_savib.observables.thresholds import (
    FOIL_CUT_BINS,
    FOIL_CUT_DEPTH,
    FOIL_CUT_WEIGHTS,
    FULL_DIFFRACTION_ORDER,
    MOST_TEM_COLUMNS,
    MOST_TEM_LAYERS,
    TEM_BLUR_REACH,
    TEM_VACUUM_WAVE,
)

_TINY = np.float32(1e-20)  # keeps 0 / 0 out of the phase of a wave that is 0

Progress = Callable[[float], None]  # is told the share of the work that is done


class Foil(NamedTuple):
    """A foil is the grid of columns and layers that the beams pass through.

    A point lies at ``corner + (u, v, depth) @ basis``. The columns cover u and v from 0 to 1.
    """

    corner: np.ndarray  # (3,) Å
    basis: np.ndarray  # (3, 3) the two edges of the face in Å, and the unit vector of the beam
    periodic: np.ndarray  # (2,) whether the foil repeats along those edges
    shape: tuple[int, int]  # the number of columns along them
    layers: int  # their number along the beam
    blur: float  # Å, the standard deviation, and the height of a layer

    @classmethod
    def about(cls, positions: np.ndarray, box: Box, beam: np.ndarray, pixel: float, blur: float) -> "Foil":
        """Return the foil that holds the atoms at ``positions`` (N, 3), with columns at most ``pixel`` Å wide.

        Along a periodic edge its face is the box's. Along an open one, it takes in the box and all atoms with their
        blur.
        """
        edges = np.delete(np.arange(3), foil_axes(box.cell, np.array(box.periodic), beam))
        basis = np.vstack([box.cell[edges], beam])
        periodic = np.array(box.periodic)[edges]
        lengths = np.linalg.norm(basis[:2], axis=1)
        places = (positions - box.origin) @ np.linalg.inv(basis)
        low, high = places.min(axis=0), places.max(axis=0)
        margins = TEM_BLUR_REACH * blur / lengths
        start = np.where(periodic, 0, np.minimum(low[:2] - margins, 0))
        spans = np.where(periodic, 1, np.maximum(high[:2] + margins, 1) - start)
        counts = np.ceil(spans * lengths / pixel)
        layers = int((high[2] - low[2]) / blur) + 2
        if counts.prod() > MOST_TEM_COLUMNS or layers > MOST_TEM_LAYERS:
            raise OptionError(
                f"The image would have {counts[0]:,.0f} by {counts[1]:,.0f} pixels, in {layers:,} layers. "
                "Give a larger pixel, or a beam that is nearer to an edge of the box."
            )
        corner = box.origin + np.append(start, low[2]) @ basis
        shape = fft.next_fast_len(int(counts[0])), fft.next_fast_len(int(counts[1]))
        return cls(corner, basis * np.append(spans, 1)[:, None], periodic, shape, layers, blur)

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return (N, 3) the u, v and depth in Å of ``points`` (N, 3)."""
        return (points - self.corner) @ np.linalg.inv(self.basis)


def cut_between_planes(positions: np.ndarray, box: Box, beam: np.ndarray) -> np.ndarray:
    """Return ``positions`` (N, 3), rewrapped so that the foil's top and bottom lie between two planes of atoms.

    A face that ran along a plane of atoms would share those between the top and the bottom, and so be rough. So a
    periodic box is cut where there are fewest atoms, just below its own face. An open one is left as it is.
    """
    axis = foil_axes(box.cell, np.array(box.periodic), beam)
    if not box.periodic[axis]:
        return positions
    below_top = (1 - box.fractions(positions)[:, axis]) * box.widths[axis]
    counts, edges = np.histogram(below_top, FOIL_CUT_BINS, (0, FOIL_CUT_DEPTH))
    emptiest = np.convolve(counts, FOIL_CUT_WEIGHTS, "valid").argmin()
    cut = edges[emptiest + len(FOIL_CUT_WEIGHTS) // 2]
    return positions - np.outer(below_top < cut, box.cell[axis])


class Reflection(NamedTuple):
    """A reflection holds what couples the two beams in one crystal."""

    g: np.ndarray  # (3,) 1/Å
    deviation: float  # the deviation parameter s from the Bragg condition, 1/Å
    extinction: float  # the extinction distance ξ, Å
    strength: float  # its structure factor for each atom
    site_volume: float  # Å³


def diffracted_intensity(foil: Foil, positions: np.ndarray, reflection: Reflection, progress: Progress) -> np.ndarray:
    """Return for each column, in the foil's shape, the share of the electrons that leave it in the diffracted beam.

    Each layer rotates the amplitudes of the two beams into each other, by an angle that is proportional to its atoms
    and with the phase of their wave. The deviation parameter then advances the phase of the diffracted beam.
    """
    full_voxel = abs(np.linalg.det(foil.basis)) * foil.blur / np.prod(foil.shape) / reflection.site_volume  # atoms
    angle_per_atom = np.float32(np.pi * foil.blur / reflection.extinction / full_voxel)
    phase_per_layer = np.complex64(np.exp(2j * np.pi * reflection.deviation * foil.blur))
    least_per_atom = np.float32(FULL_DIFFRACTION_ORDER * reflection.strength)
    direct, diffracted = np.ones(foil.shape, np.complex64), np.zeros(foil.shape, np.complex64)
    for layer, (atoms, blurred_atoms, wave) in enumerate(_blurred_layers(foil, positions, reflection.g)):
        # A melt's wave cancels, and the vacuum has no atoms, so neither diffracts.
        least_amplitude = least_per_atom * blurred_atoms + np.float32(TEM_VACUUM_WAVE * full_voxel)
        amplitude = np.abs(wave)
        angle = atoms * angle_per_atom * np.minimum(amplitude / least_amplitude, 1)
        stays = np.cos(angle)
        crosses = np.sin(angle) / np.maximum(amplitude, _TINY) * wave
        direct, diffracted = (
            stays * direct + 1j * crosses * diffracted,
            (stays * diffracted + 1j * crosses.conj() * direct) * phase_per_layer,
        )
        progress((layer + 1) / foil.layers)
    return np.square(np.abs(diffracted))


def _blurred_layers(foil: Foil, positions: np.ndarray, g: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield three grids for each layer: its atoms, and its atoms and their wave blurred along the beam too."""
    weights = np.exp(-0.5 * np.arange(-TEM_BLUR_REACH, TEM_BLUR_REACH + 1) ** 2)
    weights = (weights / weights.sum()).tolist()
    vacuum = (np.zeros(foil.shape, np.float32),) * 2
    recent = deque([vacuum] * TEM_BLUR_REACH, len(weights))
    for layer in chain(_layers(foil, positions, g), repeat(vacuum, TEM_BLUR_REACH)):
        recent.append(layer)
        if len(recent) == len(weights):
            atoms, wave = (reduce(add, map(mul, weights, fields)) for fields in zip(*recent, strict=True))
            yield recent[TEM_BLUR_REACH][0], atoms, wave


def _layers(foil: Foil, positions: np.ndarray, g: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield two grids for each layer, both blurred within it: its atoms, and the sum of their waves exp(2πi g·x)."""
    places = foil.places(positions) * (*foil.shape, 1 / foil.blur) - (0.5, 0.5, 0)  # in voxels
    order = np.argsort(places[:, 2])
    places = places[order]
    waves = np.exp(2j * np.pi * (positions @ g)[order]).astype(np.complex64)
    firsts = np.searchsorted(places[:, 2], np.arange(-1, foil.layers + 1))
    blurring = _blur_filter(foil)
    for layer in range(foil.layers):
        rows = slice(firsts[layer], firsts[layer + 2])  # the atoms within one layer's height
        atoms, wave = np.zeros(foil.shape, np.float32), np.zeros(foil.shape, np.complex64)
        _spread_on_grid(places[rows], waves[rows], layer, atoms, wave)
        atoms = fft.irfft2(fft.rfft2(atoms) * blurring[:, : foil.shape[1] // 2 + 1], foil.shape)
        yield np.maximum(atoms, 0), fft.ifft2(fft.fft2(wave, overwrite_x=True) * blurring, overwrite_x=True)


def _blur_filter(foil: Foil) -> np.ndarray:
    """Return the Fourier transform of the Gaussian blur within a layer, less the blur that the spline has done."""
    across, down = np.meshgrid(*(fft.fftfreq(count, 1 / count) for count in foil.shape), indexing="ij")
    frequencies = np.stack([across, down], axis=-1) @ np.linalg.pinv(foil.basis[:2]).T
    by_spline = ((across / foil.shape[0]) ** 2 + (down / foil.shape[1]) ** 2) / 3  # its variance is 1/3 voxel²
    left = np.maximum(foil.blur**2 * np.square(frequencies).sum(axis=-1) - by_spline, 0)
    return np.exp(-2 * np.pi**2 * left).astype(np.float32)


@inner(forceinline=True)
def _spline(x: float) -> float:
    """Return the cubic B-spline at ``x``. With linear weights, the grid and the lattice would make moiré fringes."""
    return (max(2 - abs(x), 0.0) ** 3 - 4 * max(1 - abs(x), 0.0) ** 3) / 6


@kernel
def _spread_on_grid(places: np.ndarray, waves: np.ndarray, layer: int, atoms: np.ndarray, wave: np.ndarray) -> None:
    """Add atoms and their ``waves`` (N,) to one layer's grids ``atoms`` and ``wave``. ``places`` (N, 3) are in voxels.

    Each atom is shared among 4 × 4 columns and two layers, since rounding it to one voxel would make noise.
    """
    for n in range(len(places)):
        u, v = int(np.floor(places[n, 0])), int(np.floor(places[n, 1]))
        for i in range(u - 1, u + 3):
            row, of_row = i % atoms.shape[0], _spline(places[n, 0] - i) * (1 - abs(places[n, 2] - layer))
            for j in range(v - 1, v + 3):
                column = j if 0 <= j < atoms.shape[1] else j % atoms.shape[1]
                share = of_row * _spline(places[n, 1] - j)
                atoms[row, column] += share
                wave[row, column] += share * waves[n]
