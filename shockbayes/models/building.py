"""The block in which each of our models is built."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pymc as pm

from shockbayes.likelihoods.lock import pytensor_lock


@contextmanager
def new_model(coords: Mapping[str, Any] | None = None) -> Iterator[pm.Model]:
    """``with pm.Model(coords=coords)``, for any thread. In a user's block it is part of theirs."""
    kind = pm.Model if pm.Model.get_context(error_if_none=False) is None else _Part
    with pytensor_lock(), kind(coords=coords) as model:
        yield model


class _Part(pm.Model):
    @property
    def prefix(self) -> str:
        """In the model ``plant``, PyMC's own would give ``plant::::rate``."""
        return super().prefix.removesuffix("::")
