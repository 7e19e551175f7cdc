"""The building blocks that every stage uses: the box, lattices, neighbours, components, ranks and compiling."""
