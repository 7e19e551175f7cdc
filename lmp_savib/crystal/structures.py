"""BCC, FCC and HCP as tables of data. Vectors are in Miller or Miller-Bravais indices."""

import re

STRUCTURES = ("bcc", "fcc", "hcp")


def parse_indices(family: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"-?\d", family)))
