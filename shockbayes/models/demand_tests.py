"""Reserved."""


def demand_tests() -> None:
    """Reserved."""
    raise NotImplementedError
