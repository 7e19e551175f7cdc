"""Defines every option of ``Monitor``, ``analyze`` and the command line, with its default, meaning and check.

Each field of ``Options`` has a kind from ``core/option_kinds.py``, which checks and converts its value. The command
line makes its flags and their help from those fields, so a new option needs a field here, an entry in the class's
docstring and a row in docs/options.md. One that changes results also belongs in ``COMPARED_OPTIONS`` in
``report/notes.py``. If it changes the stored sites, ``_why_sites_cannot_serve`` in ``cli/analyze_run.py`` must know it.
"""

import difflib
import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from .core.option_kinds import (
    COUNTED_FROM_ONE,
    DIRECTION,
    FAMILIES,
    FLAG,
    MARK,
    NAMED_NUMBERS,
    POSITIVE,
    REFLECTION,
    ROOTS,
    Kind,
    checked,
    is_variable,
    list_of,
    matching,
    number_kind,
    one_of,
)
from .core.structures import STRUCTURES
from .errors import OptionError, SavibWarning

Number = float | str | None  # a string is "v_name", a LAMMPS variable that is read at each frame

LARGEST_EXACT_INTEGER = 2**53  # in a double, which is what a LAMMPS variable holds


def _option(group: str, default: Any, kind: Kind, meaning: str) -> Any:
    """Return a field of ``Options``. ``meaning`` is the help of its flag, and ``group`` the topic it belongs to."""
    return field(default=default, metadata={"group": group, "kind": kind, "meaning": meaning})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Options hold the settings of an analysis. Each is checked when they are made, and none can change afterwards.

    ``Monitor`` and ``analyze`` take these as keywords, and need none of them. docs/options.md says more about each.
    Lengths scale with the lattice: NN is the nearest-neighbour distance. In a running job a number may be ``"v_name"``,
    a LAMMPS variable that is read at each frame. The options from ``every_ps`` on serve only there.

    Args:
        structure: "bcc", "fcc" or "hcp". It is found from the atoms if not given.
        lattice_types: The atom types that sit on the lattice; all but gas if not given.
        displacement_threshold: The distance from its site, in NN, beyond which an atom is displaced.
        min_loop_size: The fewest net defects in a loop.
        cluster_reach: The distance, in NN, within which interstitials form a cluster.
        vacancy_reach: The same for vacancies. By default it is 1.5, and rises with a larger ``cluster_reach``.
        axial_reach: The largest gap along the axis, in NN, between parallel strings of one loop.
        add_families: More families of directions, as "<210>", or of habit planes, as "{123}".
        remove_families: Families of directions or habit planes to leave out.
        backend: Where pairs of primitives are searched: "auto", "numpy", "numba" or "cuda".
        roots: How many ranks find the loops of one crystal or grain. "auto" takes as many as save time.
        cascades: The number of cascades fired so far.
        pka_energy: The energy of the primary knock-on atom (PKA), in eV.
        displacement_energy: The threshold displacement energy, in eV; the element's if not given.
        damage_energy: The energy in the dose: "pka" for the PKA's, or "lindhard" for its Lindhard damage energy.
        element: The main element's symbol, for Lindhard's energy, arc-dpa and the comparison with transient grating
            spectroscopy (TGS). By default it is found from the atoms' names or masses.
        arc_b: The parameter b of arc-dpa; the element's if not given.
        arc_c: The parameter c of arc-dpa; the element's if not given.
        dose: A dose of your own, in dpa, in place of the Norgett-Robinson-Torrens dose.
        trial: The number of the independent crystal. Trials are counted from 0 if it is not given.
        tem_diameter: The smallest loop that transmission electron microscopy (TEM) sees, in Å.
        tem_visible_fraction: The share of those loops that are in contrast; by default 2/3 in BCC and otherwise 1.
        tem_g: A reflection, as (2, 0, 0), whose g·b says which loops are in contrast, in place of that share.
        tem_beam: The beam's direction in box axes; by default the nearest to z that is across ``tem_g``.
        title: A name for the run in ``lmp-savib watch`` and the report.
        sites_every: Store the marked sites of every Nth frame; 0 stores none.
        atoms_every: Keep all atoms of every Nth frame; 0 keeps none.
        overwrite: Whether to replace an existing file.
        every_ps: Skip the fix's calls until this much time, in ps, has been simulated.
        start: Marks the state before any damage, which is the first frame of each trial at which this is true.
        keep_atoms: Keep all atoms of each frame at which this is true. A variable is read after the analysis.
        per_atom: Whether to give LAMMPS each atom's distance to damage, its loop and its grain.
        resume_frames: The value of ``savib_frames`` when the checkpoint was written; -1 if that is not known.
        step: A step of your own, in place of LAMMPS's.
        time: A time of your own, in ps, in place of LAMMPS's.
        values: Numbers of your own to store with each frame, as ``{"kelvin": "v_t"}``.
        potential_energy: LAMMPS's ``pe``, for the stored energy.
        on_error: Whether a failure after the first frame gives a warning ("warn") or stops the job ("stop").
        quiet: Whether to leave out the line that is printed for each frame.

    Raises:
        SavibError: An option has an impossible value. The error is also a ``ValueError``.
    """

    structure: str | None = _option(
        "sites", None, one_of(*STRUCTURES), "Crystal structure; found from the atoms if not given"
    )
    lattice_types: tuple[int, ...] | None = _option(
        "sites",
        None,
        list_of(COUNTED_FROM_ONE),
        "Atom types that sit on the lattice; all but gas if not given",
    )
    displacement_threshold: float = _option(
        "sites", 0.3, number_kind(0.2, 0.45), "Distance from its site, in NN, beyond which an atom is displaced"
    )

    min_loop_size: int = _option("loops", 7, number_kind(3, whole=True), "Fewest net defects in a loop")
    cluster_reach: float = _option(
        "loops", 1.95, number_kind(1, 4), "Distance, in NN, within which interstitials are clustered"
    )
    vacancy_reach: float | None = _option(
        "loops",
        None,
        number_kind(1, 4),
        "The same for vacancies; by default 1.5, rising with a larger cluster_reach",
    )
    axial_reach: float = _option(
        "loops", 3.0, number_kind(1, 10), "Largest gap along the axis, in NN, between parallel lines of one loop"
    )
    add_families: tuple[str, ...] = _option(
        "loops", (), FAMILIES, "More direction families, as '<210>', or habit planes, as '{123}'"
    )
    remove_families: tuple[str, ...] = _option("loops", (), FAMILIES, "Direction families or habit planes to leave out")
    backend: str = _option("loops", "auto", one_of("auto", "numpy", "numba", "cuda"), "Where the pair kernel runs")
    roots: int | str = _option(
        "loops",
        "auto",
        ROOTS,
        "Ranks that find the loops of one crystal or grain; 'auto' takes as many as pay",
    )

    cascades: Number = _option("dose", None, number_kind(0), "Cascades fired so far")
    pka_energy: Number = _option("dose", None, POSITIVE, "Energy of the primary knock-on atom, in eV")
    displacement_energy: Number = _option(
        "dose", None, POSITIVE, "Threshold displacement energy, in eV; the element's if not given"
    )
    damage_energy: str = _option(
        "dose", "pka", one_of("pka", "lindhard"), "Energy in the dose: the PKA's, or its Lindhard damage energy"
    )
    element: str | None = _option(
        "dose",
        None,
        matching("[A-Z][a-z]?", "a chemical symbol such as 'W'"),
        "Main element, for Lindhard's energy, arc-dpa and the TGS comparison",
    )
    arc_b: float | None = _option("dose", None, number_kind(-10, 0), "The b of arc-dpa; the element's if not given")
    arc_c: float | None = _option("dose", None, number_kind(0, 1), "The c of arc-dpa; the element's if not given")
    dose: Number = _option("dose", None, number_kind(0), "A dose of your own, in dpa, in place of the NRT dose")
    trial: Number = _option(
        "dose",
        None,
        number_kind(0, LARGEST_EXACT_INTEGER, whole=True),
        "Number of the independent crystal; counted from 0 if not given",
    )

    tem_diameter: float = _option("observables", 20.0, number_kind(0), "Smallest loop that TEM sees, in Å")
    tem_visible_fraction: float | None = _option(
        "observables",
        None,
        number_kind(0, 1, above=True),
        "Share of those loops that are in contrast; 2/3 in BCC and otherwise 1 if not given",
    )
    tem_g: tuple[int, ...] | None = _option(
        "observables",
        None,
        REFLECTION,
        "A reflection, whose g·b says which loops are in contrast, in place of that share",
    )
    tem_beam: tuple[float, ...] | None = _option(
        "observables", None, DIRECTION, "The beam in box axes; the nearest to z that is across tem_g if not given"
    )

    title: str = _option("file", "", matching(".*", "text"), "A name for the run in watch and report")
    sites_every: int = _option(
        "file", 1, number_kind(0, whole=True), "Store the marked sites of every Nth frame; 0 stores none"
    )
    atoms_every: int = _option("file", 0, number_kind(0, whole=True), "Keep all atoms of every Nth frame; 0 keeps none")
    overwrite: bool = _option("file", False, FLAG, "Replace an existing file")

    every_ps: Number = _option(
        "live", None, POSITIVE, "Skip the fix's calls until this much time, in ps, has been simulated"
    )
    start: bool | str = _option(
        "live",
        False,
        MARK,
        "Marks the state before any damage: the first frame of each trial at which this is true",
    )
    keep_atoms: bool | str = _option(
        "live", False, MARK, "Keep all atoms of each frame at which this is true, after that frame's analysis"
    )
    per_atom: bool = _option("live", False, FLAG, "Give LAMMPS each atom's distance to damage, its loop and its grain")
    resume_frames: Number = _option(
        "live",
        None,
        number_kind(-1, whole=True),
        "savib_frames when the checkpoint was written; -1 if that is not known",
    )
    step: Number = _option("live", None, number_kind(0, whole=True), "A step of your own, in place of LAMMPS's")
    time: Number = _option("live", None, number_kind(0), "A time of your own, in ps, in place of LAMMPS's")
    values: tuple[tuple[str, float | str], ...] = _option(
        "live",
        (),
        NAMED_NUMBERS,
        "Numbers of your own to store with each frame, as {'kelvin': 'v_t'}",
    )
    potential_energy: Number = _option(
        "live", None, Kind("a number", float, variable=True), "LAMMPS's pe, for the stored energy"
    )
    on_error: str = _option(
        "live", "warn", one_of("warn", "stop"), "Whether a failure after the first frame stops the job"
    )
    quiet: bool = _option("live", False, FLAG, "Print no line for each frame")

    def __post_init__(self) -> None:
        """Check each option, and store it in its usual form. A variable is checked once it has been read."""
        for option in fields(self):
            value, kind = getattr(self, option.name), option.metadata["kind"]
            if (value is None and option.default is None) or (kind.variable and is_variable(value)):
                continue
            object.__setattr__(self, option.name, checked(option.name, value, kind))
        if self.lattice_types == ():
            raise OptionError("lattice_types is empty; list the atom types on the lattice, or leave it out.")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        """Make options as ``Options(**keywords)`` does, but with a helpful error for a misspelt name.

        Args:
            keywords: The value of each option that is given, by its name.

        Returns:
            The checked options.

        Raises:
            SavibError: A name is unknown, or a value is impossible.
        """
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                remedy = f"Did you mean {close[0]!r}?" if close else f"The options are {', '.join(known)}."
                raise OptionError(f"There is no option {name!r}. {remedy}")
        return cls(**keywords)

    def variables(self) -> dict[str, str]:
        """Return the LAMMPS variable behind each option that was given as ``"v_name"``.

        Returns:
            The variable's name, without "v_", by the option's name. An entry of ``values`` is called "values[kelvin]".
        """
        values = {
            option.name: getattr(self, option.name) for option in fields(self) if option.metadata["kind"].variable
        }
        values |= {f"values[{name}]": value for name, value in self.values}
        return {name: value[2:] for name, value in values.items() if is_variable(value)}

    def resolved(self, read: Callable[[str], float | str]) -> "Options":
        """Return these options with the present value of each LAMMPS variable in place of its ``"v_name"``.

        Args:
            read: A function that takes a variable's name, without "v_", and returns its value.

        Returns:
            Options that hold no variable. Where ``potential_energy`` or an entry of ``values`` is no number, it becomes
            NaN, with a warning.

        Raises:
            SavibError: Any other variable has a value that its option cannot take.
        """
        values: dict[str, Any] = {option: read(name) for option, name in self.variables().items()}
        if not values:
            return self
        own_values = [(name, _number_or_nan(name, values.pop(f"values[{name}]", value))) for name, value in self.values]
        if "potential_energy" in values:
            values["potential_energy"] = _number_or_nan("potential_energy", values["potential_energy"])
        return replace(self, **values, values=own_values)  # type: ignore[arg-type]

    def to_dict(self) -> dict[str, Any]:
        """Return the options as a plain dictionary.

        Returns:
            The value of every option, given or not, by its name.
        """
        return asdict(self)


def _number_or_nan(name: str, value: Any) -> float:
    """Convert a value that the analysis does not need to a float. If it is none, warn and return NaN.

    Raising an error instead would cost the whole frame.
    """
    try:
        return float(value)
    except (TypeError, ValueError):
        warnings.warn(f"The value of {name} is no number, so it is stored as NaN.", SavibWarning, stacklevel=1)
        return math.nan
