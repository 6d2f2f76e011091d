"""Numbers that stay out of the compiled code, so that it serves for other data and priors."""

from typing import Any
from uuid import uuid4

import numpy as np
import pytensor
from numpy.typing import ArrayLike


def swappable(values: ArrayLike, *, of_records: Any = None) -> Any:
    """A shared variable that is never changed, but that `fit` may fill from another model.

    `of_records` is the function that gave these values from a table. Their length may change.
    """
    array = np.asarray(values)
    shape = None if of_records else array.shape
    # nutpie finds shared variables by name.
    variable = pytensor.shared(array, name=f"data_{uuid4().hex}", borrow=True, shape=shape)
    variable.tag.swappable, variable.tag.of_records = True, of_records
    return variable


def is_swappable(variable: Any) -> bool:
    """Whether this is from `swappable`."""
    return isinstance(variable, pytensor.compile.SharedVariable) and "swappable" in vars(
        variable.tag
    )
