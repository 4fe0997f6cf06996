"""Where particles start, and where they return to after a capture."""
