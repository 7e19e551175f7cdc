"""Reading atom files and writing exports."""
