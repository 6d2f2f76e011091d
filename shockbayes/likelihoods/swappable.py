"""Numbers that stay out of the compiled code, so that it serves for other data and priors."""

from typing import Any
from uuid import uuid4

import numpy as np
import pytensor
from numpy.typing import ArrayLike


def swappable(values: ArrayLike, *, any_length: bool = False) -> Any:
    """A shared variable that is never changed, but that `fit` may fill from another model."""
    array = np.asarray(values)
    shape = None if any_length else array.shape
    # nutpie finds shared variables by name.
    variable = pytensor.shared(array, name=f"data_{uuid4().hex}", borrow=True, shape=shape)
    variable.tag.swappable = True
    return variable


def is_swappable(variable: Any) -> bool:
    """Whether this is from `swappable`."""
    return isinstance(variable, pytensor.compile.SharedVariable) and "swappable" in vars(
        variable.tag
    )
