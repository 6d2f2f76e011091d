"""PyMC models of expert opinion."""
