"""Posteriors by adaptive importance sampling, where no other route reaches."""
