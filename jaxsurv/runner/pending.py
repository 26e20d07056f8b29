"""Arrays that another thread is still computing."""

import dataclasses
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Pending:
    """An array of a result from `programs.start`. Other programs can take it as an argument."""

    shape: tuple[int, ...]
    dtype: np.dtype
    _leaves: Future
    _position: int

    def result(self) -> np.ndarray:
        return self._leaves.result()[self._position]

    def __reduce__(self) -> tuple:
        return np.asarray, (self.result(),)


def finished(tree: Any) -> Any:
    """`tree`, with an array for each `Pending` one."""
    return jax.tree.map(lambda leaf: leaf.result() if isinstance(leaf, Pending) else leaf, tree)
