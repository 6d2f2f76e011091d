"""Checks of what a fit assumed."""
