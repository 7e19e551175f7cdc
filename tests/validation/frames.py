"""MD frames for the validation and the benchmarks. Each is made once, and kept in build/frames."""

import pickle
from pathlib import Path

from tests.support import crystals, md
from tests.validation import cases

FOLDER = Path(__file__).parents[2] / "build/frames"


def kept(name, make):
    path = FOLDER / f"{name}.pickle"
    if not path.exists():
        made = pickle.dumps(make())
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_bytes(made)
    return pickle.loads(path.read_bytes())


def simulated(name, element, start, protocol):
    """The frames that ``protocol(simulation)`` yields, from the positions and box that ``start()`` gives."""

    def make():
        with md.Simulation(element, *start()) as simulation:
            return list(protocol(simulation))

    return kept(name, make)


def built(case):
    return kept(case.name, lambda: cases.run_built(case))


def accumulated(element):
    """A frame after each round of Frenkel pairs."""
    cells, rounds, share, steps, seed = {
        "W": (24, 60, 0.001, 200, 1),
        "Ni": (14, 50, 0.001, 200, 2),
    }[element]
    return simulated(
        f"pairs_{element}",
        element,
        lambda: md.crystal(element, cells),
        lambda simulation: cases.accumulate_pairs(simulation, rounds, seed, share, steps),
    )


def cascade():
    """Through an 8 keV cascade in tungsten."""
    return simulated(
        "cascade_W", "W", lambda: md.crystal("W", 26), lambda simulation: cases.cascade(simulation, 8000, 1, 50, 60)
    )


def low_dose(element):
    """0.08% Frenkel pairs: a loop of about 19, as many lone vacancies, and scattered pairs."""
    cells, burgers = {"W": (26, (0.5, 0.5, 0.5)), "Ni": (21, (0.5, 0.5, 0)), "Zr": ((29, 17, 18), (1, 0, 0))}[element]
    a = md.METALS[element].a

    def start():
        positions, cell = md.crystal(element, cells)
        positions, size = crystals.with_loop(positions, cell, [a * part for part in burgers], 1.7 * a)
        return cases.with_vacancies(positions, cell, size, clear_of=cell.sum(axis=0) / 2), cell

    share = 0.0008 - 19 / len(md.crystal(element, cells)[0])
    return simulated(
        f"low_dose_{element}", element, start, lambda simulation: cases.accumulate_pairs(simulation, 1, 0, share)
    )[-1]


def ribbons(element, kelvin):
    """Five frames, 0.4 ps apart, of an edge dipole."""
    name, start = f"ribbons_{element}_{kelvin}K", lambda: cases.edge_dipole(element)
    return simulated(name, element, start, lambda each: each.warm(kelvin, 800).frames(5, 100))
