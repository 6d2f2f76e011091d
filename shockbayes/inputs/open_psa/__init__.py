"""Fault trees in the Open-PSA Model Exchange Format."""

from shockbayes.inputs.open_psa.tree import FaultTree, read_open_psa

__all__ = ["FaultTree", "read_open_psa"]
