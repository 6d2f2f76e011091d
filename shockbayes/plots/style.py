"""What all figures share."""

SAMPLED, EXACT = "#6baed6", "#222222"


def literal(text: str) -> str:
    """A user's name as a label that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")
