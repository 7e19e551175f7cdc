"""The fixed numbers of the analysis, for the provenance of a run file."""

import pkgutil
from functools import cache
from importlib import import_module

STAGES = ("crystal", "defects", "lines", "bends", "loops", "studies", "history")


@cache
def all_thresholds() -> dict[str, object]:
    """Those of the files thresholds.py go by their bare names, and the others after their module's."""
    found: dict[str, object] = {}
    for stage in STAGES:
        package = import_module(f"..{stage}", __package__)
        for _, module, is_package in pkgutil.iter_modules(package.__path__):
            prefix = "" if module == "thresholds" else f"{stage}.{module}."
            values = {} if is_package else vars(import_module(f".{module}", package.__name__))
            found |= {prefix + name.lower(): value for name, value in values.items() if _is_fixed(name, value)}
    # Other modules import some of the former.
    return {name: value for name, value in found.items() if "." not in name or found.get(name.split(".")[-1]) != value}


def _is_fixed(name: str, value: object) -> bool:
    numbers = value if isinstance(value, tuple) else (value,)
    return name.isupper() and bool(numbers) and all(isinstance(number, int | float) for number in numbers)
