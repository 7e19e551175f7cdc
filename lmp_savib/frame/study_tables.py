"""The tables on gas, solutes and depth, and the user's own numbers."""

from .columns import Column, Table

PLACES = ("matrix", "loops", "network", "voids")  # where the enrichment of an atom type is measured

GAS = Table(
    "gas",
    "A row for each atom that is left out of the lattice, and has not flown off; stored along with the sites",
    (Column("type", "i2", "Atom type"), Column("position", "f4", "Inside the box", "Å", (3,))),
)

BUBBLES = Table(
    "bubbles",
    "A row for each type of gas in each vacancy or void that holds some",
    (
        Column("cluster", "i4", "Row of the vacancy or void among the frame's clusters"),
        Column("type", "i2", "Atom type"),
        Column("atoms", "i4", "Of that type, within 1 NN of its empty sites"),
        Column("vacancies", "i4", "Its open vacancies"),
        Column("gas_per_vacancy", "f4", "The one over the other"),
    ),
)

ENRICHMENT = Table(
    "enrichment",
    "In an alloy, a row for each atom type at each kind of place",
    (
        Column("place", PLACES, "Within 1.25 NN of a loop's rim, another line or a void, or else the matrix"),
        Column("type", "i2", "Atom type"),
        Column("atoms", "i8", "Of that type"),
        Column("enrichment", "f4", "The type's share of the atoms there, over its share in the matrix"),
    ),
)

DEPTH_PROFILE = Table(
    "depth_profile",
    "In a slab, a row for each layer of 10 Å, from the surface that the open box vector points to",
    (
        Column("depth", "f4", "Of its middle", "Å"),
        Column("sites", "f4", "That a perfect crystal has in it"),
        Column("open_vacancies", "i4", "In it"),
        Column("interstitials", "i4", "Surviving ones, by the centres of their clusters"),
        Column("dislocation_length", "f4", "In it", "Å"),
        Column("gas_atoms", "i4", "Of all types"),
    ),
)

USER_VALUES = Table(
    "user_values",
    "A row for each entry of the option values",
    (Column("name", "U32", "As it was given"), Column("value", "f8", "At this frame")),
)
