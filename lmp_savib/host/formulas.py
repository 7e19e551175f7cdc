"""Evaluates an equal-style variable so that a failure does no harm. This needs a LAMMPS from 2025 on.

A variable that has once failed is refused as circular for the rest of the job, so we evaluate a copy of its formula.
"""

import ctypes
import re

from .engine import Engine

LONGEST = 1 << 14  # bytes of a definition that are read; a longer one is not copied
DEEPEST = 20  # levels of variables within variables that are written out, which also ends a circular definition
_DEFINITION = re.compile(r"Variable\[ *\d+\]: (\w+), *style = equal, *def = (.*)", re.DOTALL)
_LAST_VALUE = re.compile(r"(?<=[\w)\]]) (\(undefined\)|-?(\d[\d.]*(e[-+]?\d+)?|nan|inf))$")  # LAMMPS appends it
_REFERENCE = re.compile(r"(?<![\w\[])v_(\w+)\b(?![\[\]])")
# These take a variable's name rather than its value, so no formula can stand in for it.
_NAMES_A_VARIABLE = re.compile(r"\b(is_\w+|next|sum|min|max|ave|trap|slope|r?sort)\(|\$")


def formula_of(engine: Engine, name: str) -> str | None:
    """Return a variable's formula, with the equal-style variables in it written out.

    Return None if the variable has another style, or if this LAMMPS is too old to tell.
    """
    if not (engine.offers("eval") and engine.offers("variable_info")):
        return None
    text = ctypes.create_string_buffer(LONGEST)
    formulas = {}
    for index in range(engine.call("id_count", "variable")):
        engine.call("variable_info", index, text, LONGEST)
        found = _DEFINITION.match(text.value.decode(errors="surrogateescape").strip())
        if found and len(text.value) < LONGEST - 1:
            formulas[found[1]] = _LAST_VALUE.sub("", found[2])
    return _written_out(formulas[name], formulas, DEEPEST) if name in formulas else None


def evaluate(engine: Engine, formula: str) -> float:
    """Return the value of a formula, or raise a LammpsError after which a run can go on. Collective."""
    with engine.surviving_errors():
        value = engine.call("eval", formula)
        engine.check()
    return value


def _written_out(formula: str, formulas: dict[str, str], depth: int) -> str:
    """Return a formula with each ``v_name`` replaced by its entry in ``formulas``, down to ``depth`` levels."""
    if not depth or _NAMES_A_VARIABLE.search(formula):
        return formula

    def written(found: re.Match[str]) -> str:
        return f"({_written_out(formulas[found[1]], formulas, depth - 1)})" if found[1] in formulas else found[0]

    return _REFERENCE.sub(written, formula)
