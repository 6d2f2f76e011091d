"""Bounds, moments and importance measures of system reliability."""
