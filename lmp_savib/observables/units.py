"""These factors convert the Å, ps and eV of a run file into the units that experiments quote."""

PER_METRE = 1e10  # from 1/Å
PER_SQUARE_METRE = 1e20  # from 1/Å²
PER_CUBIC_METRE = 1e30  # from 1/Å³
SQUARE_METRES_A_SECOND = 1e-8  # from Å²/ps
EV_PER_KEV = 1e3
