"""The space: its edges, its walls, and what is near what."""
