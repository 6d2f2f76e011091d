"""Reserved."""


def read_open_psa() -> None:
    """Reserved."""
    raise NotImplementedError
