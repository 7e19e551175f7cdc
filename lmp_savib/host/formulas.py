"""Evaluating an equal-style variable so that a failure does no harm. From LAMMPS of 2025 on.

A variable that has once failed is refused as circular for the rest of the job, so we evaluate a copy of its formula.
"""

import ctypes
import re

from .engine import Engine

LONGEST = 1 << 14  # bytes
DEEPEST = 20  # variables within variables
_DEFINITION = re.compile(r"Variable\[ *\d+\]: (\w+), *style = equal, *def = (.*)", re.DOTALL)
_LAST_VALUE = re.compile(r"(?<=[\w)\]]) (\(undefined\)|-?(\d[\d.]*(e[-+]?\d+)?|nan|inf))$")  # LAMMPS appends it
_REFERENCE = re.compile(r"(?<![\w\[])v_(\w+)\b(?![\[\]])")
_NAMES_A_VARIABLE = re.compile(r"\b(is_\w+|next|sum|min|max|ave|trap|slope|r?sort)\(|\$")  # so it cannot be replaced


def formula_of(engine: Engine, name: str) -> str | None:
    """With the equal-style variables in it written out. None for another style, or an older LAMMPS."""
    if not (engine.offers("eval") and engine.offers("variable_info")):
        return None
    text, formulas = ctypes.create_string_buffer(LONGEST), {}
    for index in range(engine.call("id_count", "variable")):
        engine.call("variable_info", index, text, LONGEST)
        found = _DEFINITION.match(text.value.decode(errors="surrogateescape").strip())
        if found and len(text.value) < LONGEST - 1:
            formulas[found[1]] = _LAST_VALUE.sub("", found[2])
    return _written_out(formulas[name], formulas, DEEPEST) if name in formulas else None


def evaluate(engine: Engine, formula: str) -> float:
    """Collective. Raises LammpsError, after which a run can go on."""
    with engine.surviving_errors():
        value = engine.call("eval", formula)
        engine.check()
    return value


def _written_out(formula: str, formulas: dict[str, str], depth: int) -> str:
    if not depth or _NAMES_A_VARIABLE.search(formula):
        return formula

    def written(found: re.Match[str]) -> str:
        return f"({_written_out(formulas[found[1]], formulas, depth - 1)})" if found[1] in formulas else found[0]

    return _REFERENCE.sub(written, formula)
