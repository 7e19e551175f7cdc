"""The lmp-savib command."""
