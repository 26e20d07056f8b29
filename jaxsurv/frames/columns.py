"""One column of the user's data, as NumPy arrays."""

from typing import Any, NamedTuple

import numpy as np


class Factor(NamedTuple):
    """A categorical column: row i has `levels[codes[i]]`, or is missing where its code is -1."""

    codes: np.ndarray
    levels: tuple[Any, ...]


Column = np.ndarray | Factor
