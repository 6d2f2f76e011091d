"""Reserved."""


def importance() -> None:
    """Reserved."""
    raise NotImplementedError
