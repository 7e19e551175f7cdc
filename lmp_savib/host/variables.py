"""Reads LAMMPS's variables, and sets the variables ``savib_*`` that give an input the results of a frame."""

import ctypes
import math
import re

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame

from .engine import Engine

EQUAL_STYLE, STRING_STYLE = 0, 3  # as lammps_extract_variable_datatype names them
PER_M2 = 1e20  # in a density of 1/Å²

# Each name in RESULTS gives LAMMPS a variable savib_NAME. The three short lists name columns of a frame.
BURGERS_INDICES = ("100", "110", "111", "112", "0001", "1120", "1123")
COUNTS = ("vacancies", "interstitials", "boundary_interstitials", "open_vacancies", "lone_interstitials", "tgs_defects")
MEASURES = ("dislocation_length", "network_length", "fault_area")
AT_SURFACE = ("adatoms", "surface_vacancies", "sputtered_atoms")
RESULTS = (
    *("frames", "hot", "failed", "dpa", "trial"),
    *COUNTS,
    *MEASURES,
    *AT_SURFACE,
    *("dislocations", "dislocation_density", "grains", "interior_atoms"),
    *("loops", "vacancy_loops", "largest_loop"),
    *(f"loops_{indices}" for indices in BURGERS_INDICES),
)


def read(engine: Engine, name: str) -> float | str:
    """Return the value of an equal-style variable, or the text of a string-like one. Collective."""
    if not engine.has_variable(name):
        raise OptionError(f"LAMMPS has no variable {name!r}, which v_{name} names; define it before the first frame.")
    if engine.offers("extract_variable_datatype"):
        style = engine.call("extract_variable_datatype", name)
    else:
        style = _guess_style(engine, name)
    if style not in (EQUAL_STYLE, STRING_STYLE):
        raise OptionError(f"The variable {name!r} holds many values; v_{name} must name one that holds a single one.")
    address = engine.call("extract_variable", name, None)
    engine.check()
    if style == STRING_STYLE:
        return ctypes.string_at(address).decode(errors="surrogateescape")
    value = ctypes.c_double.from_address(address).value
    engine.free(address)
    return value


def _guess_style(engine: Engine, name: str) -> int:
    """Return whether a variable has EQUAL_STYLE or STRING_STYLE, which a LAMMPS from before 2022 does not tell.

    A number is allocated anew each time and is ours to free, so its address never repeats. Text stays LAMMPS's.
    """
    addresses = {engine.call("extract_variable", name, None) for _ in range(3)}
    if len(addresses) < 3:
        return STRING_STYLE
    for address in addresses:
        engine.free(address)
    return EQUAL_STYLE


def results_of(frame: Frame) -> dict[str, float]:
    """Return the results of a recorded frame by their names: its counts, trial and dose, and the number of frames."""
    progress = {"frames": frame.index + 1, "trial": frame.trial, "dpa": frame.dpa}
    return counts_of(frame) | {name: float(value) for name, value in progress.items() if not math.isnan(value)}


def counts_of(frame: Frame) -> dict[str, float]:
    """Return by their names the results that the analysis alone gives, which are known before a frame is recorded.

    A hot or failed frame gives only "hot" and "failed". The counts then stay as they were, so that a melt never sets
    off an ``if`` or a halt.
    """
    results: dict[str, float] = {"hot": frame.hot, "failed": frame.status == "failed"}
    if frame.status == "ok":
        results |= {name: getattr(frame, name) for name in COUNTS + MEASURES}
        results |= {name: count for name in AT_SURFACE if not math.isnan(count := getattr(frame, name))}
        volume = _interior_volume(frame)
        density = frame.dislocation_length / volume if volume else 0.0  # tiny grains may be all skin
        results |= {"dislocations": len(frame.dislocation_lines), "dislocation_density": density * PER_M2}
        results |= {"grains": len(frame.grains), "interior_atoms": frame.interior_atoms}
        results |= _loop_counts(frame.loops)
    return {name: float(value) for name, value in results.items()}


def _loop_counts(loops: np.ndarray) -> dict[str, float]:
    """Return the number of loops in all, of vacancy loops and of each Burgers family, and the largest one's size."""
    counts: dict[str, float] = {
        "loops": len(loops),
        "vacancy_loops": (loops["kind"] == "vacancy").sum(),
        "largest_loop": loops["size"].max(initial=0),
    }
    counts |= {f"loops_{indices}": 0 for indices in BURGERS_INDICES}
    for family, count in zip(*np.unique(loops["burgers_family"], return_counts=True), strict=True):
        name = "loops_" + re.sub(r"^.*[<\[]|\D", "", family)  # "1/3<11-20>" gives loops_1120
        if name in counts:
            counts[name] += count
    return counts


def _interior_volume(frame: Frame) -> float:
    """Return the material's volume in Å³, without the skin of grain boundaries, in which no defect is seen."""
    lattice, grains = lattice_of(frame), frame.grains
    site_volume = lattice.site_volume
    interior_share = 1.0
    if frame.interior_atoms < frame.atoms:
        volumes = np.pi / 6 * grains["diameter"] ** 3
        site_volume = volumes.sum() / grains["atoms"].sum()
        interior_share = np.average(grains["interior_atoms"] / np.maximum(grains["atoms"], 1), weights=volumes)
    material_volume = lattice.box.volume if frame.periodic.all() else frame.lattice_sites * site_volume
    return float(interior_share * material_volume)


def publish(engine: Engine, results: dict[str, float]) -> list[str]:
    """Set savib_NAME to each result. Return the variables that exist but that this LAMMPS cannot set in a run.

    Between runs, missing variables are defined. In a run LAMMPS takes no commands, so only existing ones are set.
    """
    running = engine.is_running
    unsettable = []
    for result, value in results.items():
        name = f"savib_{result}"
        exists = engine.has_variable(name)
        if exists and _set(engine, name, value):
            continue
        if not running:
            _define(engine, name, value)
        elif exists:
            unsettable.append(name)
    return unsettable


def _set(engine: Engine, name: str, value: float) -> bool:
    """Set an existing variable without a command, in whichever way this LAMMPS allows. Return whether that worked."""
    if engine.offers("set_internal_variable") and engine.call("set_internal_variable", name, value) == 0:
        return True
    set_text = "set_string_variable" if engine.offers("set_string_variable") else "set_variable"
    text = f"{value:.15g}"
    return 0 in (engine.call(set_text, name, text), engine.call(set_text, f"{name}_text", text))


def _define(engine: Engine, name: str, value: float) -> None:
    """Define a variable anew by commands, in a style that ``_set`` can change during a run."""
    if engine.has_variable(name):
        engine.command(f"variable {name} delete")
    if engine.offers("set_internal_variable"):
        engine.command(f"variable {name} internal {value:.15g}")
    else:  # thermo_style and fix halt take no string variable, and before 2024 only those can be set
        engine.command(f"variable {name}_text string {value:.15g}")
        engine.command(f"variable {name} equal v_{name}_text")
