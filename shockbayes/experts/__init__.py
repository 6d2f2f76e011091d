"""Eliciting and combining the opinions of experts who share sources."""

from shockbayes.experts.association import mtp2
from shockbayes.experts.panel import Panel

__all__ = ["Panel", "mtp2"]
