"""Eliciting and combining the opinions of experts who share sources."""

from shockbayes.experts.association import mtp2
from shockbayes.experts.elicitation import exposures
from shockbayes.experts.panel import Panel
from shockbayes.experts.questions import questions

__all__ = ["Panel", "exposures", "mtp2", "questions"]
