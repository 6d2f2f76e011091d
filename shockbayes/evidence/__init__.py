"""Checked tables as likelihoods: the circuits that stand for their records."""
