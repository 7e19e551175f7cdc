"""What needs more than one frame: the clock, dose, loop identities and observables."""
