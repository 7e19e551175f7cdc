"""From atoms and a microscope's settings to an image."""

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
from lmp_savib.options import Options
from lmp_savib.tracking.elements import element_of_mass

from .columns import Foil, Progress, Reflection, cut_between_planes, diffracted_intensity
from .microscope import STEEPEST_DEVIATION, Microscope
from .scattering import extinction_distance, wavelength

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lmp_savib.io.run_file.reader import Run


@dataclass(frozen=True, eq=False)
class TemImage:
    """A simulated micrograph. Pixel i, j lies at ``corner + (i + 0.5, j + 0.5) * pixel`` along the two ``axes``."""

    intensity: np.ndarray  # (I, J), as a share of the incoming beam's
    axes: np.ndarray  # (2, 3) unit vectors in box axes; x and y if the beam is along z
    corner: np.ndarray  # (2,) Å
    pixel: np.ndarray  # (2,) Å
    mode: str
    indices: tuple[int, ...]  # of the reflection
    g: np.ndarray  # (3,) in box axes, 1/Å
    beam: np.ndarray  # (3,) unit vector in box axes
    deviation: float  # 1/Å
    extinction: float  # Å
    loops: np.ndarray  # the rows of the frame's loops that lie in the grain
    outlines: list[np.ndarray]  # for each of those, (K, 2) its contour along the axes, Å
    periods: np.ndarray  # (P, 2) Å: the shifts by which the periodic box repeats in and about the image

    def figure(self, *, loops: bool = False) -> "Figure":
        """Return it as a matplotlib figure with a scale bar and the arrow of g, and perhaps with the loops outlined."""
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
    """Simulate a two-beam image of some atoms. ``positions``, ``cell`` and ``origin`` are as for ``analyze``.

    Args:
        g: The reflection's Miller indices, in the setting of the crystal's axes that is nearest to the box's.
        beam: The way that the electrons go, in box axes. By default it is the nearest to z that is across g.
        deviation: The deviation parameter s, in 1/Å; 0 by default.
        weak_beam: In its place, the n of a (g, ng) weak-beam condition, such as 3.1.
        mode: ``"dark"`` images the diffracted beam, and ``"bright"`` the direct one.
        element: A chemical symbol, or one for each atom type.
        voltage: In kV.
        extinction: The extinction distance in Å, in place of the element's.
        pixel: The largest width of a pixel, in Å.
        grain: The id that ``analyze`` gives the grain to be imaged; the largest by default.
        progress: A function that is told the share of the work that is done.
        options: Those of ``Options``, for finding the lattice and the loops.
    """
    settings: dict[str, Any] = {"g": g, "beam": beam, "deviation": deviation, "weak_beam": weak_beam, "mode": mode}
    microscope = Microscope(
        **settings, element=element, voltage=voltage, extinction=extinction, pixel=pixel, grain=grain
    )
    atoms = checked_atoms(positions, cell, origin, types, periodic)
    return image_of_atoms(atoms, microscope, Options.from_keywords(options), progress)


def image_of_atoms(atoms: Atoms, microscope: Microscope, options: Options, progress: Progress | None) -> TemImage:
    analysis = Analysis()
    frame = analysis.frame(atoms, options)
    return _image(atoms, frame, analysis.grain_rows(atoms), microscope, options, progress)


def image_of_frame(
    run: "Run", place: int, microscope: Microscope, progress: Progress | None, main_element: str | None = None
) -> TemImage:
    """Image the atoms that ``run[place]`` has kept. Its loops and grains have the run's ids."""
    frame = run[place]
    atoms, options = as_atoms(run.atoms(place), frame), run.jobs[frame.job]["options"]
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
    atoms: Atoms, frame: Frame, grain_rows: np.ndarray, microscope: Microscope, options: Options,
    progress: Progress | None,
) -> TemImage:  # fmt: skip
    lattices = grain_lattices(frame)
    grain = next(iter(lattices)) if microscope.grain is None else microscope.grain
    if grain not in lattices:
        raise OptionError(f"There is no grain {grain}. The grains are {', '.join(map(str, sorted(lattices)))}.")
    if microscope.grain is None and len(lattices) > 1:
        message = (
            f"Of the {len(lattices)} grains, the largest is imaged: grain {grain}. The setting grain chooses another."
        )
        warnings.warn(message, SavibWarning, stacklevel=3)
    lattice, types = lattices[grain], np.ones(len(grain_rows), np.int32) if atoms.types is None else atoms.types
    is_imaged = (grain_rows == list(lattices).index(grain)) & ~np.isin(types, frame.gas["type"])
    is_imaged &= np.isin(types, options.lattice_types) if options.lattice_types else True
    positions = _in_own_box(atoms.positions[is_imaged], atoms.box, lattice.box)
    fractions = lattice.box.fractions(positions)
    positions = positions[(np.abs(fractions - 0.5) < 1).all(axis=1)]  # others have flown off

    reflection = _reflection(
        lattice, microscope, lambda: _elements(atoms, types[is_imaged], microscope.element, options.element)
    )
    beam = beam_across(reflection.g, microscope.g, microscope.beam)
    positions = cut_between_planes(positions, lattice.box, beam)
    foil = Foil.about(positions, lattice.box, beam, microscope.pixel, max(lattice.parameters) / 2)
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
        periods=np.unique(cell_block(1)[:, :2] * foil.periodic, axis=0) @ foil.frame[:2] @ axes.T,
    )


def _in_own_box(points: np.ndarray, box: Box, own: Box) -> np.ndarray:
    """Return the periodic images of points that bring their grain or slab into one piece."""
    return replace(box, origin=own.centre - box.cell.sum(axis=0) / 2).wrap(points)


def _reflection(lattice: Lattice, microscope: Microscope, elements: Callable[[], Counter[str]]) -> Reflection:
    indices = miller_indices(microscope.g, lattice.structure)
    g, strength = g_vectors(indices, lattice.structure, lattice.vectors), structure_factor(indices, lattice.structure)
    length, deviation = float(np.linalg.norm(g)), microscope.deviation or 0.0
    if microscope.weak_beam is not None:  # how far g lies from the Ewald sphere that passes through 0 and n g
        deviation = (microscope.weak_beam - 1) * length**2 * wavelength(microscope.voltage) / 2
        if abs(deviation) > STEEPEST_DEVIATION:
            raise OptionError(f"That weak beam has a deviation of {deviation:.2f} / Å. Give a weak_beam nearer to 1.")
    extinction = microscope.extinction or extinction_distance(
        elements(), length, lattice.site_volume, strength, microscope.voltage
    )
    return Reflection(g, deviation, extinction, strength, lattice.site_volume)


def _elements(atoms: Atoms, types: np.ndarray, given: str | Sequence[str] | None, main: str | None) -> Counter[str]:
    """Count the imaged ``types`` by element: as ``given``, by their names or masses, or as the run's ``main``."""
    is_pure = atoms.types is None or not np.ptp(atoms.types)
    if symbol := given if isinstance(given, str) else main if is_pure and not given else None:
        return Counter({symbol: len(types)})
    names = list(given or atoms.type_names or map(element_of_mass, atoms.masses))
    counts: Counter[str] = Counter()
    for number, count in zip(*np.unique(types, return_counts=True), strict=True):
        if not (name := names[number - 1] if number <= len(names) else None):
            unknown = f"The element of type {number} is not known"
            if given or not main:
                raise OptionError(f"{unknown}. Give element a symbol such as W, or one for each type.")
            warnings.warn(f"{unknown}, so it scatters as {main}. Give element one for each type.", SavibWarning, 1)
        counts[name or str(main)] += count
    return counts


def _image_axes(beam: np.ndarray) -> np.ndarray:
    """Return (2, 3) the image's axes, which are right-handed with the beam. The first is as near to x as can be."""
    wanted = np.eye(3)[int(abs(beam[0]) > 0.9)]
    first = unit(wanted - beam * (wanted @ beam))
    return np.array([first, np.cross(beam, first)])


def _seen_along_beam(values: np.ndarray, foil: Foil, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns' values on the rectangle about the face, with its corner and the size of its pixels."""
    edges, start = foil.frame[:2] @ axes.T, foil.corner @ axes.T
    corner, sides = start + np.minimum(edges, 0).sum(axis=0), np.abs(edges).sum(axis=0)
    is_upright = np.abs(edges - np.diag(sides)).max() < 1e-6
    finest = (np.linalg.norm(foil.frame[:2], axis=1) / foil.shape).min()
    shape = np.array(foil.shape) if is_upright else np.ceil(sides / finest).astype(int)
    points = corner + (np.indices(shape.tolist()).transpose(1, 2, 0) + 0.5) * sides / shape
    places = (points - start) @ np.linalg.inv(edges)
    seen = map_coordinates(values, (places * foil.shape - 0.5).transpose(2, 0, 1), order=1, mode="grid-wrap")
    return seen * ((np.abs(places - 0.5) <= 0.5) | foil.periodic).all(axis=2), corner, sides / shape


def _outline(frame: Frame, row: int, box: Box, own: Box, foil: Foil) -> np.ndarray:
    """Return (K, 3) a loop's contour, about that image of its centre which lies over the foil's face."""
    centre = _in_own_box(frame.loops["centre"][row], box, own)
    centre = centre - (np.floor(foil.places(centre)[:2]) * foil.periodic) @ foil.frame[:2]
    return frame.contours["start"][frame.contours["loop"] == row] - frame.loops["centre"][row] + centre
