"""Eliciting and combining the opinions of experts who share sources."""
