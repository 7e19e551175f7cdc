"""Reading LAMMPS variables, and setting those that carry a frame's results."""

import ctypes
import math
import re

import numpy as np

from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame

from .engine import Engine

EQUAL_STYLE, STRING_STYLE = 0, 3  # of lammps_extract_variable_datatype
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
    """The value of an equal-style variable, or the text of a string-like one. Collective."""
    if not engine.has_variable(name):
        raise OptionError(f"LAMMPS has no variable {name!r}, which v_{name} names; define it before the first frame.")
    if engine.offers("extract_variable_datatype"):
        style = engine.call("extract_variable_datatype", name)
    else:
        style = _probe_style(engine, name)
    if style not in (EQUAL_STYLE, STRING_STYLE):
        raise OptionError(f"The variable {name!r} holds many values; v_{name} must name one that holds a single one.")
    address = engine.call("extract_variable", name, None)
    engine.check()
    if style == STRING_STYLE:
        return ctypes.string_at(address).decode(errors="surrogateescape")
    value = ctypes.c_double.from_address(address).value
    engine.free(address)
    return value


def _probe_style(engine: Engine, name: str) -> int:
    """Before 2022, LAMMPS does not tell whether it returns text or a number.

    A number is allocated anew each time and is ours to free, so its address never repeats. Text stays LAMMPS's.
    """
    addresses = {engine.call("extract_variable", name, None) for _ in range(3)}
    if len(addresses) < 3:
        return STRING_STYLE
    for address in addresses:
        engine.free(address)
    return EQUAL_STYLE


def results_of(frame: Frame) -> dict[str, float]:
    """Of a frame that has been recorded."""
    place = {"frames": frame.index + 1, "trial": frame.trial, "dpa": frame.dpa}
    return counts_of(frame) | {name: float(value) for name, value in place.items() if not math.isnan(value)}


def counts_of(frame: Frame) -> dict[str, float]:
    """A hot or failed frame leaves the counts as they were, so that a melt never sets off an ``if`` or a halt."""
    results: dict[str, float] = {"hot": frame.hot, "failed": frame.status == "failed"}
    if frame.status == "ok":
        loops = frame.loops
        results |= {name: getattr(frame, name) for name in COUNTS + MEASURES}
        results |= {name: count for name in AT_SURFACE if not math.isnan(count := getattr(frame, name))}
        volume = _interior_volume(frame)
        density = frame.dislocation_length / volume if volume else 0.0  # tiny grains may be all skin
        results |= {"dislocations": len(frame.dislocation_lines), "dislocation_density": density * 1e20}
        results |= {"grains": len(frame.grains), "interior_atoms": frame.interior_atoms}
        results |= {"loops": len(loops), "vacancy_loops": (loops["kind"] == "vacancy").sum()}
        results |= {"largest_loop": loops["size"].max(initial=0)}
        results |= {f"loops_{indices}": 0 for indices in BURGERS_INDICES}
        for family, count in zip(*np.unique(loops["burgers_family"], return_counts=True), strict=True):
            name = "loops_" + re.sub(r"^.*[<\[]|\D", "", family)
            if name in results:
                results[name] += count
    return {name: float(value) for name, value in results.items()}


def _interior_volume(frame: Frame) -> float:
    """In Å³, without any vacuum, and without the skin of grain boundaries in which no defect is seen."""
    lattice, grains = lattice_of(frame), frame.grains
    site_volume, seen = lattice.site_volume, 1.0
    if frame.interior_atoms < frame.atoms:
        volumes = np.pi / 6 * grains["diameter"] ** 3
        site_volume = volumes.sum() / grains["atoms"].sum()
        seen = np.average(grains["interior_atoms"] / np.maximum(grains["atoms"], 1), weights=volumes)
    return float(seen * (lattice.box.volume if frame.periodic.all() else frame.lattice_sites * site_volume))


def publish(engine: Engine, results: dict[str, float]) -> list[str]:
    """Set savib_NAME to each result. Returns the variables that exist but that this LAMMPS cannot set in a run.

    Between runs, missing variables are defined. In a run LAMMPS takes no commands, so only existing ones are set.
    """
    stuck, running = [], engine.is_running
    for result, value in results.items():
        name = f"savib_{result}"
        exists = engine.has_variable(name)
        if exists and _set(engine, name, value):
            continue
        if not running:
            _define(engine, name, value)
        elif exists:
            stuck.append(name)
    return stuck


def _set(engine: Engine, name: str, value: float) -> bool:
    if engine.offers("set_internal_variable") and engine.call("set_internal_variable", name, value) == 0:
        return True
    set_text = "set_string_variable" if engine.offers("set_string_variable") else "set_variable"
    text = f"{value:.15g}"
    return 0 in (engine.call(set_text, name, text), engine.call(set_text, f"{name}_text", text))


def _define(engine: Engine, name: str, value: float) -> None:
    if engine.has_variable(name):
        engine.command(f"variable {name} delete")
    if engine.offers("set_internal_variable"):
        engine.command(f"variable {name} internal {value:.15g}")
    else:  # thermo_style and fix halt take no string variable, and before 2024 only those can be set
        engine.command(f"variable {name}_text string {value:.15g}")
        engine.command(f"variable {name} equal v_{name}_text")
