"""Exact posteriors of expert opinion."""
