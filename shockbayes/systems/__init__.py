"""Structures, shocks, decision diagrams and simulation."""

from shockbayes.systems.structure import from_cuts, from_paths, k_of_n, parallel, series
from shockbayes.systems.system import System

__all__ = ["System", "from_cuts", "from_paths", "k_of_n", "parallel", "series"]
