"""The processes that share one fit, and what they exchange through JAX's collectives."""

import contextlib
import io
import json
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsurv.compat import no_mesh
from jaxsurv.errors import DataError
from jaxsurv.runner.precision import precision
from jaxsurv.runner.processes import AXIS, gather, mesh_of, place

_ARRAY = "\0"  # the key that stands for an array, and for no name


class _Shared(DataError):
    """An error that every process has been told of."""


def _to_bytes(value: Any) -> np.ndarray:
    """Lists, dicts, scalars and NumPy arrays, in a form whose reading runs no code."""
    arrays: list[np.ndarray] = []

    def refer(array: np.ndarray) -> dict[str, int]:
        arrays.append(array)
        return {_ARRAY: len(arrays)}

    text, file = json.dumps(value, default=refer), io.BytesIO()
    np.savez(file, np.frombuffer(text.encode(), np.uint8), *arrays)
    return np.frombuffer(file.getvalue(), np.uint8)


def _from_bytes(data: np.ndarray) -> Any:
    with np.load(io.BytesIO(data.tobytes())) as arrays:

        def resolve(found: dict[str, Any]) -> Any:
            return arrays[f"arr_{found[_ARRAY]}"][()] if _ARRAY in found else found

        return json.loads(arrays["arr_0"].tobytes(), object_hook=resolve)


def _total(rows: jax.Array) -> jax.Array:
    return rows.sum(axis=0)


def _largest(rows: jax.Array) -> jax.Array:
    return rows.max(axis=0)


class Team:
    """Every process of a `jax.distributed` job, or else this one alone.

    All must make the same exchanges, within `together`. Each opens with a roll call, at which a
    process that has failed says so. Nobody is then left waiting for it.
    """

    def __init__(self, distributed: bool) -> None:
        self.size = jax.process_count() if distributed else 1

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """An error within this is raised in the other processes too, as a `DataError`."""
        try:
            yield
            self._roll_call()
        except _Shared as error:
            raise DataError(str(error)) from None
        except BaseException as error:  # an interrupt too, or the others would wait
            with contextlib.suppress(_Shared):
                self._roll_call(f"{type(error).__name__}: {error}")
            raise

    def gather(self, value: Any) -> list[Any]:
        """Each process's plain data. Tuples may come back as lists."""
        self._roll_call()
        return [value] if self.size == 1 else self._gather(value)

    def first(self, tree: Any) -> Any:
        """The first process's pytree of arrays, so that no rounding makes the others go astray."""
        leaves, structure = jax.tree.flatten(tree)
        if self.size > 1:
            sent = [] if jax.process_index() else [np.asarray(leaf) for leaf in leaves]
            leaves = self.gather(sent)[0]
        return jax.tree.unflatten(structure, leaves)

    def sum(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Of float arrays that have the same shapes in every process."""
        self._roll_call()
        if self.size == 1:
            return list(arrays)
        flat = self._exchange(
            np.concatenate([np.ravel(each) for each in arrays], dtype=float), _total
        )
        parts = np.split(flat, np.cumsum([np.size(each) for each in arrays])[:-1])
        return [part.reshape(np.shape(each)) for part, each in zip(parts, arrays, strict=True)]

    def maximum(self, array: np.ndarray) -> np.ndarray:
        self._roll_call()
        return array if self.size == 1 else self._exchange(array, _largest)

    def _roll_call(self, failure: str | None = None) -> None:
        if self.size > 1 and self._exchange(np.array([failure is not None], np.int32), _total)[0]:
            rank, message = next(each for each in enumerate(self._gather(failure)) if each[1])
            raise _Shared(f"Process {rank} failed, so the fit stops in all. {message}")

    def _gather(self, value: Any) -> list[Any]:
        data = _to_bytes(value)
        lengths = self._exchange(np.array([len(data)]))[:, 0]
        size = 1 << int(lengths.max() - 1).bit_length()  # so that few shapes are compiled
        rows = self._exchange(np.pad(data, (0, size - len(data))))
        return [_from_bytes(row[:length]) for row, length in zip(rows, lengths, strict=True)]

    def _exchange(self, array: np.ndarray, *function: Any) -> np.ndarray:
        """The processes' arrays, stacked, or their `function`. One device of each takes part."""
        mesh = mesh_of([jax.local_devices(process_index=rank)[0] for rank in range(self.size)])
        with precision(), no_mesh():
            rows = place(np.broadcast_to(array, (self.size, *array.shape)), mesh, AXIS)
            return np.array(gather(rows, mesh, *function))
