"""This module makes an image from atoms and a microscope's settings.

The atoms are first analysed for their lattice, grains and loops. One grain is then cut out as a foil, the beams are
taken through it, and the result is put on a rectangle of pixels.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from lmp_savib.analysis.occupancy.positions import grain_lattices
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.lattice import Lattice, cell_block, unit
from lmp_savib.errors import NoCrystalError, OptionError, SavibWarning
from lmp_savib.frame import Frame
from lmp_savib.io.arrays import checked_atoms
from lmp_savib.io.kept_atoms.decode import as_atoms
from lmp_savib.io.per_atom import grain_rows_of
from lmp_savib.observables.diffraction import beam_across, g_vectors, miller_indices, structure_factor
from lmp_savib.observables.thresholds import (
    BEAM_ALONG_X,
    IMAGED_REACH,
    STEEPEST_DEVIATION,
    TEM_BLUR,
    UPRIGHT_FACE_ROUNDING,
)
from lmp_savib.options import Options
from lmp_savib.tracking.elements import element_of_mass

from .columns import Foil, Progress, Reflection, cut_between_planes, diffracted_intensity
from .microscope import Microscope
from .scattering import extinction_distance, wavelength

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lmp_savib.io.run_file.reader import Run


@dataclass(frozen=True, eq=False)
class TemImage:
    """This is a simulated micrograph, with the conditions that it was taken under and the loops in it.

    Pixel i, j lies at ``corner + (i + 0.5, j + 0.5) * pixel`` along the two ``axes``.
    """

    intensity: np.ndarray  # (I, J), as a share of the incoming beam's
    axes: np.ndarray  # (2, 3) unit vectors in box axes; x and y if the beam is along z
    corner: np.ndarray  # (2,) Å
    pixel: np.ndarray  # (2,) Å
    mode: str  # "dark" or "bright" field
    indices: tuple[int, ...]  # of the reflection
    g: np.ndarray  # (3,) in box axes, 1/Å
    beam: np.ndarray  # (3,) unit vector in box axes
    deviation: float  # the deviation parameter s, 1/Å
    extinction: float  # the extinction distance ξ, Å
    loops: np.ndarray  # the rows of the frame's loops that lie in the grain
    outlines: list[np.ndarray]  # for each of those, (K, 2) its contour along the axes, Å
    periods: np.ndarray  # (P, 2) Å: the shifts by which the periodic box repeats in and about the image

    def figure(self, *, loops: bool = False) -> "Figure":
        """Draw the image with a scale bar and the arrow of g.

        Args:
            loops: Whether to outline the loops, and label them with their ids and Burgers vectors.

        Returns:
            A matplotlib figure, which ``savefig`` writes to a file.
        """
        from .picture import figure_of

        return figure_of(self, loops)


def tem_image(
    positions: ArrayLike,
    cell: ArrayLike,
    origin: ArrayLike = (0, 0, 0),
    *,
    g: Sequence[int] | str,
    beam: Sequence[float] | None = None,
    deviation: float | None = None,
    weak_beam: float | None = None,
    mode: str = "dark",
    element: str | Sequence[str] | None = None,
    voltage: float = 200.0,
    extinction: float | None = None,
    pixel: float = 0.8,
    grain: int | None = None,
    types: ArrayLike | None = None,
    periodic: ArrayLike = (True, True, True),
    progress: Progress | None = None,
    **options: Any,
) -> TemImage:
    """Simulate a two-beam transmission electron micrograph of some atoms, with the box as the foil.

    Args:
        positions: (N, 3) the atoms' positions, in Å.
        cell: (3, 3) the box vectors, one a row, in Å.
        origin: (3,) the corner of the box, in Å.
        g: The reflection's Miller indices, in the setting of the crystal's axes that is nearest to the box's.
        beam: The direction in which the electrons go, in box axes. By default it is the nearest to z that is across g.
        deviation: The deviation parameter s, in 1/Å; 0 by default.
        weak_beam: The n of a (g, ng) weak-beam condition, such as 3.1. It sets the deviation, so give one of the two.
        mode: ``"dark"`` images the diffracted beam, and ``"bright"`` the direct one.
        element: A chemical symbol, or one for each atom type. It is needed unless ``extinction`` is given.
        voltage: The accelerating voltage, in kV.
        extinction: The extinction distance in Å, in place of the element's.
        pixel: The largest width of a pixel, in Å.
        grain: The id that ``analyze`` gives the grain to be imaged; the largest by default.
        types: (N,) the atoms' types, numbered from 1.
        periodic: Whether the box is periodic along each of its three vectors.
        progress: A function that is called with the share of the work that is done, from 0 to 1.
        **options: Any of ``Options``, for finding the lattice and the loops.

    Returns:
        The image. Its ``intensity`` holds the pixels, and its ``figure()`` draws them.

    Raises:
        OptionError: An array or a setting is wrong, g is forbidden or not across the beam, the element or the grain is
            not known, or the image would be too large.
        NoCrystalError: The atoms form no BCC, FCC or HCP crystal.
    """
    settings: dict[str, Any] = {"g": g, "beam": beam, "deviation": deviation, "weak_beam": weak_beam, "mode": mode}
    microscope = Microscope(
        **settings, element=element, voltage=voltage, extinction=extinction, pixel=pixel, grain=grain
    )
    atoms = checked_atoms(positions, cell, origin, types, periodic)
    return image_of_atoms(atoms, microscope, Options.from_keywords(options), progress)


def image_of_atoms(atoms: Atoms, microscope: Microscope, options: Options, progress: Progress | None) -> TemImage:
    """Analyse atoms for their lattice and loops, and return their image."""
    analysis = Analysis()
    frame = analysis.frame(atoms, options)
    return _image(atoms, frame, analysis.grain_rows(atoms), microscope, options, progress)


def image_of_frame(
    run: "Run", place: int, microscope: Microscope, progress: Progress | None, main_element: str | None = None
) -> TemImage:
    """Image the atoms that ``run[place]`` has kept. The image's loops and grains have the run's ids.

    ``main_element`` replaces the run's option ``element``. A frame that failed is analysed again.
    """
    frame = run[place]
    atoms = as_atoms(run.atoms(place), frame)
    options = run.jobs[frame.job]["options"]
    options = replace(options, element=main_element or options.element)
    if frame.status == "failed":
        try:
            return image_of_atoms(atoms, microscope, options, progress)
        except NoCrystalError as error:
            raise NoCrystalError(
                f"Frame {frame.index} has no lattice to take g from; choose another. {error}"
            ) from None
    return _image(atoms, frame, grain_rows_of(atoms, frame, options), microscope, options, progress)


def _image(
    atoms: Atoms,
    frame: Frame,
    grain_rows: np.ndarray,
    microscope: Microscope,
    options: Options,
    progress: Progress | None,
) -> TemImage:
    """Image one grain of an analysed frame. ``grain_rows`` (N,) is each atom's row of ``frame.grains``."""
    lattices = grain_lattices(frame)
    grain = _choose_grain(list(lattices), microscope.grain)
    lattice = lattices[grain]
    positions, types = _imaged_atoms(atoms, grain_rows == list(lattices).index(grain), frame, lattice, options)
    reflection = _reflection(
        lattice, microscope, lambda: _count_elements(atoms, types, microscope.element, options.element)
    )
    beam = beam_across(reflection.g, microscope.g, microscope.beam)
    positions = cut_between_planes(positions, lattice.box, beam)
    foil = Foil.about(positions, lattice.box, beam, microscope.pixel, TEM_BLUR * max(lattice.parameters))
    dark = diffracted_intensity(foil, positions, reflection, progress or (lambda _: None))

    axes = _image_axes(beam)
    seen, corner, pixel = _seen_along_beam(dark, foil, axes)
    rows = np.flatnonzero(frame.loops["grain"] == grain)
    return TemImage(
        intensity=seen if microscope.mode == "dark" else 1 - seen,
        axes=axes,
        corner=corner,
        pixel=pixel,
        mode=microscope.mode,
        indices=microscope.g,
        g=reflection.g,
        beam=beam,
        deviation=reflection.deviation,
        extinction=reflection.extinction,
        loops=frame.loops[rows],
        outlines=[_outline(frame, row, atoms.box, lattice.box, foil) @ axes.T for row in rows.tolist()],
        periods=np.unique(cell_block(1)[:, :2] * foil.periodic, axis=0) @ foil.basis[:2] @ axes.T,
    )


def _choose_grain(ids: list[int], wanted: int | None) -> int:
    """Return the id of the grain to image: the ``wanted`` one, or else the first of the ``ids``, which is largest."""
    grain = ids[0] if wanted is None else wanted
    if grain not in ids:
        raise OptionError(f"There is no grain {grain}. The grains are {', '.join(map(str, sorted(ids)))}.")
    if wanted is None and len(ids) > 1:
        message = f"Of the {len(ids)} grains, the largest is imaged: grain {grain}. The setting grain chooses another."
        warnings.warn(message, SavibWarning, stacklevel=4)
    return grain


def _imaged_atoms(
    atoms: Atoms, in_grain: np.ndarray, frame: Frame, lattice: Lattice, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions (M, 3) of a grain's lattice atoms in one piece, and the types of its lattice atoms.

    Gas is left out of both. Atoms that have flown off are left out of the positions only.
    """
    types = np.ones(len(in_grain), np.int32) if atoms.types is None else atoms.types
    is_imaged = in_grain & ~np.isin(types, frame.gas["type"])
    if options.lattice_types:
        is_imaged &= np.isin(types, options.lattice_types)
    positions = _in_own_box(atoms.positions[is_imaged], atoms.box, lattice.box)
    is_near = (np.abs(lattice.box.fractions(positions) - 0.5) < IMAGED_REACH).all(axis=1)
    return positions[is_near], types[is_imaged]


def _in_own_box(points: np.ndarray, box: Box, own: Box) -> np.ndarray:
    """Return the periodic images of ``points`` that bring a grain or slab into one piece, about its ``own`` box."""
    return replace(box, origin=own.centre - box.cell.sum(axis=0) / 2).wrap(points)


def _reflection(lattice: Lattice, microscope: Microscope, elements: Callable[[], Counter[str]]) -> Reflection:
    """Return the microscope's reflection in a lattice. ``elements`` is called only if no extinction distance is set."""
    indices = miller_indices(microscope.g, lattice.structure)
    g = g_vectors(indices, lattice.structure, lattice.vectors)
    length = float(np.linalg.norm(g))
    strength = structure_factor(indices, lattice.structure)
    deviation = microscope.deviation or 0.0
    if microscope.weak_beam is not None:  # how far g lies from the Ewald sphere that passes through 0 and n g
        deviation = (microscope.weak_beam - 1) * length**2 * wavelength(microscope.voltage) / 2
        if abs(deviation) > STEEPEST_DEVIATION:
            raise OptionError(f"That weak beam has a deviation of {deviation:.2f} / Å. Give a weak_beam nearer to 1.")
    extinction = microscope.extinction or extinction_distance(
        elements(), length, lattice.site_volume, strength, microscope.voltage
    )
    return Reflection(g, deviation, extinction, strength, lattice.site_volume)


def _count_elements(
    atoms: Atoms, types: np.ndarray, given: str | Sequence[str] | None, main: str | None
) -> Counter[str]:
    """Count the imaged atoms of each element, from their ``types`` (N,).

    The elements are the ``given`` ones, or else follow from the types' names or masses. The run's ``main`` element
    serves for a box of one type, and with a warning for a type that is not known.
    """
    is_pure = atoms.types is None or not np.ptp(atoms.types)
    if isinstance(given, str):
        if given:
            return Counter({given: len(types)})
    elif is_pure and not given and main:
        return Counter({main: len(types)})
    names = list(given or atoms.type_names or map(element_of_mass, atoms.masses))
    counts: Counter[str] = Counter()
    for number, count in zip(*np.unique(types, return_counts=True), strict=True):
        if not (name := names[number - 1] if number <= len(names) else None):
            unknown = f"The element of type {number} is not known"
            if given or not main:
                raise OptionError(f"{unknown}. Give a symbol as in --element W, or one for each type.")
            warnings.warn(f"{unknown}, so it scatters as {main}. Give element one for each type.", SavibWarning, 1)
        counts[name or str(main)] += count
    return counts


def _image_axes(beam: np.ndarray) -> np.ndarray:
    """Return (2, 3) the image's axes, which are right-handed with the beam. The first is as near to x as can be."""
    wanted = np.eye(3)[int(abs(beam[0]) > BEAM_ALONG_X)]
    first = unit(wanted - beam * (wanted @ beam))
    return np.array([first, np.cross(beam, first)])


def _seen_along_beam(values: np.ndarray, foil: Foil, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Put the columns' ``values`` on the rectangle of pixels that covers the foil's face, as seen along the beam.

    Return the pixels (I, J), the rectangle's corner (2,) and the size of a pixel (2,), in Å along the image's ``axes``.
    """
    edges = foil.basis[:2] @ axes.T  # of the face, along the image's axes
    start = foil.corner @ axes.T
    corner = start + np.minimum(edges, 0).sum(axis=0)
    sides = np.abs(edges).sum(axis=0)
    is_upright = np.abs(edges - np.diag(sides)).max() < UPRIGHT_FACE_ROUNDING
    finest = (np.linalg.norm(foil.basis[:2], axis=1) / foil.shape).min()
    shape = np.array(foil.shape) if is_upright else np.ceil(sides / finest).astype(int)
    points = corner + (np.indices(shape.tolist()).transpose(1, 2, 0) + 0.5) * sides / shape
    places = (points - start) @ np.linalg.inv(edges)
    seen = map_coordinates(values, (places * foil.shape - 0.5).transpose(2, 0, 1), order=1, mode="grid-wrap")
    is_on_foil = ((np.abs(places - 0.5) <= 0.5) | foil.periodic).all(axis=2)
    return seen * is_on_foil, corner, sides / shape


def _outline(frame: Frame, row: int, box: Box, own: Box, foil: Foil) -> np.ndarray:
    """Return (K, 3) the contour of a frame's loop, moved to the periodic image that lies over the foil's face."""
    centre = _in_own_box(frame.loops["centre"][row], box, own)
    centre = centre - (np.floor(foil.places(centre)[:2]) * foil.periodic) @ foil.basis[:2]
    return frame.contours["start"][frame.contours["loop"] == row] - frame.loops["centre"][row] + centre
