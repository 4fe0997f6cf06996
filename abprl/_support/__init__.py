"""Checks, limits and small utilities, which know nothing of particles."""
