"""Forces, torques and flows as parts. Each is written once, and every backend runs it."""

from abprl.forces._gay_berne import GayBerne
from abprl.forces.grids import GridFlow, GridPotential
from abprl.forces.terms import External, Flow, Pair, Term

__all__ = ["External", "Flow", "GayBerne", "GridFlow", "GridPotential", "Pair", "Term"]
