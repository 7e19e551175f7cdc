"""This module chooses the panels of a report: first those of the study at hand, and none that would be empty."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lmp_savib.errors import OptionError
from lmp_savib.observables.measurements import MEASURED_ELEMENT

from . import studies
from .axis import ENERGY
from .panels import PANELS, Panel
from .trials import Trials

LIKE_BOXES = 0.01  # share of their atoms by which the boxes of an energy sweep may differ and still be compared

# The texts below list panels by their names in PANELS, in the order in which they are shown.
# Each layout starts with the panels of the paper's figures for that structure, in the paper's order.
LAYOUTS = {
    "bcc": "concentration tem diameter burgers sizes mobility-111 burgers-bars habit kind edge "
    "diffusivity loops dislocations network lines dumbbells clusters",
    "hcp": "burgers-bars habit kind diameter edge concentration loops dislocations network lines tem sizes "
    "split faults dumbbells clusters",
    "fcc": "resolved resolved-diameter transformation dumbbells split faults concentration burgers dislocations "
    "network lines tem habit kind edge clusters",
}
_HIGH_DOSE = "vacancies voids cluster-sizes swelling planes stored-energy"
_OF_GRAINS = "denuded-zone denuded-loops absorption grain-sizes"
_OF_ORDER = "antisites long-range-order ordered-share short-range-order"
_OF_CHEMISTRY = "bubbles solutes-loops solutes-network solutes-voids"
_OF_SURFACES = "surface sputtering height-map relief crater implanted"
_OF_CASCADES = "pairs clustered loops-made"
_OF_SPIKES = "melt-volume melt-lifetime subcascades extent sputtered"
_OTHERS = f"{_HIGH_DOSE} fates paths {_OF_GRAINS} {_OF_ORDER} {_OF_CHEMISTRY} depth {_OF_CASCADES}"
# These come before all others in each kind of study.
_FIRST_IN_STUDY = {
    "sweep": f"{_OF_CASCADES} cluster-sizes voids {_OF_SPIKES}",
    "foil": f"{_OF_SURFACES} depth",
    "deformation": "dislocations network faults",
}


def panel_names(text: str | Sequence[str]) -> list[str]:
    """Return the panel names in a list or a comma-separated text, each once. Raise an error for an unknown one."""
    names = list(dict.fromkeys(name.strip() for name in (text.split(",") if isinstance(text, str) else text)))
    for name in names:
        if name not in PANELS and not re.fullmatch(r"value\[.+\]", name):
            raise OptionError(f"there is no panel {name!r}; the panels are {', '.join(PANELS)} and value[NAME]")
    return names


def chosen_panels(trials: Trials, names: Sequence[str] | None, shows_anything: Callable[[Panel], bool]) -> list[Panel]:
    """Return the panels of these ``names``, even if they are empty, or else those that suit the trials."""
    if names and "diffusivity" in names and trials.element != MEASURED_ELEMENT:
        raise OptionError("The diffusivity panel is for tungsten only. If the runs are of tungsten, add --element W.")
    own = _panels_of_user_values(trials)
    available = PANELS | own
    if missing := [name for name in names or () if name not in available]:
        raise OptionError(f"The runs have no {missing[0]}. They have {', '.join(own) or 'no values of your own'}.")
    if names:
        return [available[name] for name in names]
    suited = [available[name] for name in _default_order(trials, list(own)) if name in own or _suits(name, trials)]
    return [panel for panel in suited if shows_anything(panel)] or [PANELS["concentration"]]


def _panels_of_user_values(trials: Trials) -> dict[str, Panel]:
    """Return a panel ``value[NAME]`` for each entry of the runs' option ``values``."""
    caption = "From the option values."
    return {
        f"value[{name}]": Panel(name, partial(studies.user_value, name=name), caption, needs_loops=False)
        for name in trials.classes("value")
    }


def _default_order(trials: Trials, own: list[str]) -> list[str]:
    """Return the names of the panels to try, in order. The user's ``own`` lead in a deformation, and else come last."""
    values = [name for name in own if name != trials.shown_axis.column]
    first = _FIRST_IN_STUDY.get(trials.study, "").split()
    if trials.study == "deformation":
        first = values + first
    rest = " ".join([*(LAYOUTS[structure] for structure in trials.structures), _OTHERS]).split()
    return list(dict.fromkeys(first + rest + values))


def _suits(name: str, trials: Trials) -> bool:
    """Return whether a panel means anything for these trials. It may still have nothing to show."""
    if name == "diffusivity" and trials.element != MEASURED_ELEMENT:
        return False
    if trials.axis == ENERGY and (PANELS[name].of_interiors or name in ("swelling", "stored-energy")):
        # A density says more of the box than of the cascade, unless all boxes are alike.
        atoms = [trial.values["atoms"][-1] for trial in trials.members]
        return bool(np.ptp(atoms) < LIKE_BOXES * max(atoms))
    if name == "swelling":
        return trials.is_ever_nonzero(name)
    if name in _OF_GRAINS.split():
        return trials.has_grains
    if name in _OF_CASCADES.split():
        return any(
            t.energy > 0 and (np.isfinite(t.frames["cascades"]).any() or t.is_single_cascade) for t in trials.members
        )
    return trials.has_loops or not PANELS[name].needs_loops
