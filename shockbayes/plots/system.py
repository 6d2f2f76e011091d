"""Reserved."""


def system() -> None:
    """Reserved."""
    raise NotImplementedError
