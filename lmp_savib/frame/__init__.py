"""What is known about one frame: the class ``Frame``, and the description of all its columns and tables.

Each field of ``Frame`` is declared with its type, meaning and unit, and the run file's layout follows from those. The
same columns and units are listed in docs/file-format.md, so the two must be changed together.

1. ``columns`` has ``Column`` and ``Table``, which the others are built from.
2. ``site_tables``, ``loop_tables``, ``line_tables``, ``grain_tables``, ``surface_tables``, ``study_tables`` and
   ``atom_tables`` describe the tables.
3. ``flags`` has the codes and sentences that say what is special about a frame.
4. ``parts`` joins the frames of single grains into that of a polycrystal, and splits it again.
5. ``counting`` deals with frames whose defects an earlier release has counted.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .atom_tables import ATOM_BLOCKS, ATOM_BYTES, ATOM_TABLES, ATOM_TYPES
from .columns import Column, Table
from .grain_tables import FACETS, GRAIN_BOUNDARIES, GRAIN_BOUNDARY_PROFILE, GRAINS, SHORT_RANGE_ORDER, SUBLATTICES
from .line_tables import FAULTS, LINES, MELTS, MOVED_SITES, OMITTED, POINTS, UNEXPLAINED
from .loop_tables import CLUSTERS, COMPOSITION, CONTOURS, DUMBBELLS, LOOPS, PARTIALS
from .site_tables import CROWDED_SHARE, PATCHES, SITES
from .study_tables import BUBBLES, DEPTH_PROFILE, ENRICHMENT, GAS, USER_VALUES
from .surface_tables import HEIGHT_MAP, OUTLINE, TYPE_PROFILE

# The words that the columns status, dose_model and start can hold. A word's place is its code in the run file.
STATUSES = ("ok", "hot", "failed")
DOSE_MODELS = ("none", "nrt", "nrt_lindhard", "user")
STARTS = ("untold", "no", "assumed", "marked")  # frames of formats 1 and 2 are all "untold"
# The entries of the columns seconds and atom_classes, in order.
STAGES = ("fit", "occupancy", "gather", "loops", "history", "write")
ATOM_CLASSES = ("crystal", "defect", "fault", "skin", "surface", "melt", "gas", "flown", "unexplained")
_BY_CLASS = f"All atoms by their class: {', '.join(ATOM_CLASSES)}"
COUNTING = 4  # the version of the file format whose release first counted defects as this one does
UNKNOWN = -1  # in place of a count that is not known, as in a failed frame

EVENTS = Table(
    "events",
    "A row for each change in the population of loops since the last frame that was neither hot nor failed",
    (
        Column("event", ("born", "merged", "split", "changed_burgers", "vanished"), "What happened"),
        Column("id", "i8", "The loop that it happened to"),
        Column("other", "i8", "The loop that it merged into or split from; otherwise -1"),
        Column("cause", "U8", "Why it vanished: surface, line, boundary, cascade or shrank; otherwise empty"),
    ),
)


def _column(dtype: str | tuple[str, ...], blank: Any, meaning: str, unit: str = "", shape: tuple[int, ...] = ()) -> Any:
    """Declare a field of Frame that is a column of the frames table, and has the default value ``blank``."""
    metadata = {"column": (dtype, meaning, unit, shape)}
    if shape:
        return field(default_factory=lambda: np.full(shape, blank, str(dtype)), metadata=metadata)
    return field(default=blank, metadata=metadata)


def _table(table: Table) -> Any:
    """Declare a field of Frame that holds rows of a table, and is empty by default."""
    return field(default_factory=table.empty, metadata={"table": table})


def _named(described: Any) -> Any:
    """Make a field keyword-only.

    Every field that was added since the first release is so, to keep the order of a Frame's positional arguments.
    """
    described.kw_only = True
    return described


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """A frame holds all that was found in the atoms at one step: counts, the box, the dose, and tables.

    Frames come from ``analyze``, from a ``Monitor`` and from a ``Run``. Their fields cannot be reassigned. Each field
    is also an optional argument of the constructor, and docs/file-format.md describes them all. The tables are numpy
    structured arrays, and lengths are in Å. A number that is not known is NaN, or -1 if it is a count.

    Attributes:
        index: The frame's place in its run file.
        step: LAMMPS's step.
        time: The simulated time in ps, on a clock that never goes back within a trial.
        dpa: The dose so far, in displacements per atom.
        status: ``"ok"``, ``"hot"`` while a cascade is molten or in flight, or ``"failed"`` if there are no counts.
        flags: A code for each thing that is special about the frame. ``note`` has a sentence for each.
        vacancies: The number of empty sites, those in loops included.
        interstitials: The number of excess atoms, without those that a network has absorbed.
        clusters: A row for each group of neighbouring defects.
        loops: A row for each dislocation loop, largest first.
        dislocation_lines: A row for each dislocation line, longest first.
        events: A row for each loop that was born, merged, split, turned or lost since the last frame that was ok.
    """

    # Its place in the run, and its status
    index: int = _column("i8", 0, "The frame's place in the run")
    job: int = _column("i4", 0, "Row of the job that took it among the run's jobs")
    trial: int = _named(_column("i8", 0, "Which independent crystal of the file it belongs to"))
    superseded: bool = _column("?", False, "A restart from an earlier checkpoint has undone this frame")
    step: int = _column("i8", 0, "LAMMPS's step, which may repeat")
    source_time: float = _column("f8", np.nan, "Simulated time as LAMMPS or the file gave it", "ps")
    time: float = _column("f8", np.nan, "Simulated time on a clock that never goes back within a trial", "ps")
    wall_time: float = _column("f8", np.nan, "When the frame was taken, since 1970", "s")
    status: str = _column(STATUSES, "ok", "hot: a cascade is molten or in flight; failed: there are no counts")
    note: str = _column("U400", "", "Why the frame is flagged, if it is")
    flags: tuple[str, ...] = _named(_column("U96", (), "A code for each sentence of the note, with spaces between"))

    # The dose
    start: str = _named(_column(STARTS, "untold", "Whether it is the state of its trial before any damage"))
    source_cascades: float = _column("f8", np.nan, "The option cascades as it was given, which may start again")
    source_dose: float = _column("f8", np.nan, "The option dose as it was given, which may start again", "dpa")
    cascades: float = _column("f8", np.nan, "Cascades so far")
    dose_model: str = _column(DOSE_MODELS, "none", "NRT of the PKA's or of Lindhard's energy, or the user's dose")
    pka_energy: float = _named(_column("f8", np.nan, "Of the cascades since the frame before", "eV"))
    damage_energy: float = _named(_column("f8", np.nan, "The part of it that their dose came from", "eV"))
    displacement_energy: float = _named(_column("f8", np.nan, "The threshold that their dose came from", "eV"))
    arc_b: float = _named(_column("f8", np.nan, "The b that their arc-dpa came from"))
    arc_c: float = _named(_column("f8", np.nan, "The c that their arc-dpa came from"))
    dpa: float = _column("f8", np.nan, "NRT dose, or the dose that the user gave", "dpa")
    arc_dpa: float = _column("f8", np.nan, "Dose corrected for athermal recombination", "dpa")
    potential_energy: float = _named(_column("f8", np.nan, "Of the whole box, from the option of that name", "eV"))

    # The box and its lattice; in a polycrystal, that of the largest grain
    cell: np.ndarray = _column("f8", np.nan, "Box vectors, one a row", "Å", (3, 3))
    origin: np.ndarray = _column("f8", np.nan, "The box's corner", "Å", (3,))
    periodic: np.ndarray = _column("?", True, "Whether the crystal is periodic along each box vector", shape=(3,))
    surfaces: np.ndarray = _named(_column("f8", np.nan, "Of a slab: both, from the origin along its normal", "Å", (2,)))
    structure: str = _column("U8", "", "bcc, fcc or hcp")
    a: float = _column("f8", np.nan, "Lattice parameter", "Å")
    c: float = _column("f8", np.nan, "Lattice parameter along c; equal to a in cubic crystals", "Å")
    lattice_vectors: np.ndarray = _column("f8", np.nan, "Primitive lattice vectors, one a row", "Å", (3, 3))
    lattice_origin: np.ndarray = _column("f8", np.nan, "The lattice site nearest the box's corner", "Å", (3,))
    drift: np.ndarray = _column("f8", 0.0, "How far the lattice has moved since the job's first frame", "Å", (3,))

    # Counts of atoms and point defects
    counting: int = _named(_column("i4", COUNTING, "How its defects were counted: as in the release of this format"))
    atoms: int = _column("i8", UNKNOWN, "Atoms of the lattice types")
    interior_atoms: int = _named(_column("i8", UNKNOWN, "Those in no skin or unexplained region"))
    other_atoms: int = _column("i8", 0, "Atoms that are left out: gas, other types, and those that have flown off")
    atom_classes: np.ndarray = _named(_column("i8", UNKNOWN, _BY_CLASS, shape=(len(ATOM_CLASSES),)))
    lattice_sites: int = _column("i8", UNKNOWN, "Atoms, less interstitials, plus vacancies")
    vacancies: int = _column("i8", UNKNOWN, "Empty sites, those in loops included")
    interstitials: int = _column("i8", UNKNOWN, "Excess atoms, without those that a network has absorbed")
    displaced: int = _column("i8", UNKNOWN, "Atoms alone on their site but far from it")
    strained: int = _named(_column("i8", 0, "Those of them that are not among the sites; 0 since format 3"))
    boundary_interstitials: int = _column("i8", UNKNOWN, "Surviving interstitials that are not in the bulk of a loop")
    bulk_interstitials: int = _column("i8", UNKNOWN, "Interstitials in the bulk of loops")
    boundary_vacancies: int = _column("i8", UNKNOWN, "Surviving vacancies that are not in the bulk of a loop")
    bulk_vacancies: int = _column("i8", UNKNOWN, "Vacancies in the bulk of loops")

    # Counts that hold at any dose, and the totals of lines and faults
    open_vacancies: int = _named(_column("i8", UNKNOWN, "Atoms that would fit into the holes"))
    lone_interstitials: int = _named(_column("i8", UNKNOWN, "Surviving interstitials that are part of no line"))
    tgs_defects: int = _named(_column("i8", UNKNOWN, "Those, and the defects on the rim of every line"))
    dislocation_length: float = _named(_column("f8", np.nan, "Of all lines", "Å"))
    network_length: float = _named(_column("f8", np.nan, "Of those that are no loop's rim", "Å"))
    fault_area: float = _named(_column("f8", np.nan, "Of all stacking faults", "Å²"))

    # Damage to the surface
    adatoms: float = _named(_column("f8", np.nan, "Bound atoms outside the surface of the starting state"))
    surface_vacancies: float = _named(_column("f8", np.nan, "Sites of the starting state that the vacuum has taken"))
    sputtered_atoms: float = _named(_column("f8", np.nan, "Lattice atoms lost since then, less those that were added"))
    crater_volume: float = _named(_column("f8", np.nan, "Of the largest group of surface vacancies", "Å³"))
    crater_depth: float = _named(_column("f8", np.nan, "Of its deepest site, under a slab's starting face", "Å"))
    recession: np.ndarray = _named(_column("f8", np.nan, "Of a slab's two faces since the starting state", "Å", (2,)))
    roughness: np.ndarray = _named(_column("f8", np.nan, "The standard deviation of their heights", "Å", (2,)))

    # Chemical order
    antisites: int = _named(_column("i8", UNKNOWN, "Atoms on another type's sublattice; -1 unless a grain is ordered"))
    long_range_order: float = _named(_column("f8", np.nan, "Bragg and Williams's, of the grains that are ordered"))
    ordered_share: float = _named(_column("f8", np.nan, "Of an alloy's atoms, those in an ordered neighbourhood"))

    # Bookkeeping and timings
    kept_atoms: int = _named(_column("i8", 0, "How many atoms it keeps: all, or none"))
    next_loop_id: int = _column("i8", 0, "The lowest id that no loop of the trial has had so far")
    next_grain_id: int = _named(_column("i4", 1, "The same for grains"))
    line_seconds: float = _named(_column("f4", 0.0, "The part of the stage loops that all ranks share", "s"))
    seconds: np.ndarray = _column("f4", 0.0, f"Wall time of the stages: {', '.join(STAGES)}", "s", (len(STAGES),))

    # The tables
    clusters: np.ndarray = _table(CLUSTERS)
    loops: np.ndarray = _table(LOOPS)
    contours: np.ndarray = _table(CONTOURS)
    partials: np.ndarray = _table(PARTIALS)
    composition: np.ndarray = _table(COMPOSITION)
    dumbbells: np.ndarray = _table(DUMBBELLS)
    events: np.ndarray = _table(EVENTS)
    sites: np.ndarray = _table(SITES)
    patches: np.ndarray = _named(_table(PATCHES))
    dislocation_lines: np.ndarray = _named(_table(LINES))
    dislocation_points: np.ndarray = _named(_table(POINTS))
    faults: np.ndarray = _named(_table(FAULTS))
    melts: np.ndarray = _named(_table(MELTS))
    moved_sites: np.ndarray = _named(_table(MOVED_SITES))
    omitted: np.ndarray = _named(_table(OMITTED))
    unexplained: np.ndarray = _named(_table(UNEXPLAINED))
    gas: np.ndarray = _named(_table(GAS))
    bubbles: np.ndarray = _named(_table(BUBBLES))
    enrichment: np.ndarray = _named(_table(ENRICHMENT))
    depth_profile: np.ndarray = _named(_table(DEPTH_PROFILE))
    type_profile: np.ndarray = _named(_table(TYPE_PROFILE))
    outline: np.ndarray = _named(_table(OUTLINE))
    height_map: np.ndarray = _named(_table(HEIGHT_MAP))
    user_values: np.ndarray = _named(_table(USER_VALUES))
    grains: np.ndarray = _named(_table(GRAINS))
    grain_boundaries: np.ndarray = _named(_table(GRAIN_BOUNDARIES))
    facets: np.ndarray = _named(_table(FACETS))
    grain_boundary_profile: np.ndarray = _named(_table(GRAIN_BOUNDARY_PROFILE))
    sublattices: np.ndarray = _named(_table(SUBLATTICES))
    short_range_order: np.ndarray = _named(_table(SHORT_RANGE_ORDER))
    atom_blocks: np.ndarray = _named(_table(ATOM_BLOCKS))
    atom_bytes: np.ndarray = _named(_table(ATOM_BYTES))  # a Run leaves it empty, and reads it for ``atoms``
    atom_types: np.ndarray = _named(_table(ATOM_TYPES))

    def __repr__(self) -> str:
        text = f"Frame {self.index} at step {self.step}, {self.status}"
        if self.status != "failed":
            text += f": {self.vacancies} vacancies, {self.interstitials} interstitials, {len(self.loops)} loops"
        return f"<{text}>"

    @property
    def hot(self) -> bool:
        """Whether a cascade is molten or in flight, so that the counts of defects mean little."""
        return self.status == "hot"

    @property
    def has_sites(self) -> bool:
        """Whether the frame still has its marked sites, which a run may drop to save room. True if it never had any."""
        return len(self.sites) + len(self.patches) > 0 or self.vacancies == self.interstitials == self.displaced == 0

    @property
    def values(self) -> dict[str, float]:
        """The user's own numbers from the option ``values``, by name."""
        return dict(self.user_values.tolist())

    @property
    def atoms_by_class(self) -> dict[str, int]:
        """The counts in ``atom_classes`` by name. Each is -1 in a failed frame, and in one of an earlier release."""
        return dict(zip(ATOM_CLASSES, self.atom_classes.tolist(), strict=True))

    @cached_property
    def dislocations(self) -> np.ndarray:
        """The rows of ``dislocation_lines``, each with a further column ``points`` that holds an array (N, 3) in Å."""
        rows = np.empty(len(self.dislocation_lines), [*LINES.dtype.descr, ("points", object)])
        points = self.dislocation_points
        rows[[column.name for column in LINES.columns]] = self.dislocation_lines
        bounds = np.searchsorted(points["line"], np.arange(len(rows) + 1))
        for row, (start, stop) in enumerate(pairwise(bounds)):
            rows["points"][row] = points["position"][start:stop].astype(float)
        return rows


def have_sites(frames: np.ndarray) -> np.ndarray:
    """Return ``Frame.has_sites`` for each row of the stored frames table."""
    is_perfect = (frames["vacancies"] == 0) & (frames["interstitials"] == 0) & (frames["displaced"] == 0)
    return (frames["sites_count"] + frames["patches_count"] > 0) | is_perfect


def without_sites(frame: Frame) -> Frame:
    """Return a frame without the tables that serve only to analyse it again, or to export and draw its defects."""
    tables = (SITES, PATCHES, MOVED_SITES, OMITTED, GAS, FACETS, HEIGHT_MAP)
    empty: dict[str, Any] = {table.name: table.empty() for table in tables}
    return replace(frame, **empty)


def without_atoms(frame: Frame) -> Frame:
    """Return a frame without its kept atoms."""
    empty: dict[str, Any] = {table.name: table.empty() for table in ATOM_TABLES}
    return replace(frame, kept_atoms=0, **empty)


def is_crowded(frame: Frame) -> bool:
    """Return whether a frame has so many marked sites that their atoms' offsets are rounded, to compress them.

    The limit and the step of the rounding are in ``site_tables.py``.
    """
    return len(frame.sites) + frame.strained > CROWDED_SHARE * frame.atoms


def failed_frame(step: int, source_time: float | None, reason: str) -> Frame:
    """Return the frame for a step whose analysis has failed. It has no counts, and ``reason`` is its note."""
    time = np.nan if source_time is None else source_time
    return Frame(step=step, source_time=time, status="failed", note=reason, flags=("failed",))


def _frame_columns() -> tuple[Column, ...]:
    """Return a Column for each field of Frame that is no table."""
    described = Frame.__dataclass_fields__.values()
    return tuple(Column(f.name, *f.metadata["column"]) for f in described if "column" in f.metadata)


# Both follow from the fields of Frame: the table with a row for each frame, and all the tables that a frame holds.
FRAMES = Table("frames", "A row for each frame", _frame_columns())
TABLES: tuple[Table, ...] = tuple(
    f.metadata["table"] for f in Frame.__dataclass_fields__.values() if "table" in f.metadata
)
