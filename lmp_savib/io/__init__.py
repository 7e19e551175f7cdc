"""Takes atoms in from files and arrays, stores frames in the run file, and exports them."""
