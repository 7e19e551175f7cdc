"""The fixed numbers of the analysis, for the provenance of a run file."""

import inspect
import pkgutil
import re
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType

STAGES = (
    "material",
    "crystal",
    "grains",
    "bends",
    "defects",
    "lines",
    "slip",
    "accounting",
    "loops",
    "studies",
    "history",
)


@cache
def all_thresholds() -> dict[str, object]:
    """Those of the files thresholds.py go by their bare names, and the others after their module's."""
    found: dict[str, object] = {}
    for stage in STAGES:
        package = import_module(f"..{stage}", __package__)
        for _, name, is_package in pkgutil.iter_modules(package.__path__):
            prefix = "" if name == "thresholds" else f"{stage}.{name}."
            constants = {} if is_package else _own_constants(import_module(f".{name}", package.__name__))
            found |= {prefix + constant.lower(): value for constant, value in constants.items() if _is_numeric(value)}
    return found


def _own_constants(module: ModuleType) -> dict[str, object]:
    """Without those that it imports, where its source can tell."""
    names = [name for name in vars(module) if name.isupper()]
    with suppress(OSError):
        names = re.findall(r"^([A-Z_0-9]+) = ", inspect.getsource(module), re.MULTILINE)
    return {name: vars(module)[name] for name in names if name in vars(module)}


def _is_numeric(value: object) -> bool:
    numbers = value if isinstance(value, tuple) else (value,)
    return bool(numbers) and all(isinstance(number, int | float) for number in numbers)
