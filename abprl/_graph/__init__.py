"""Formulas and torch functions as graphs of elementwise operations, with their derivatives."""
