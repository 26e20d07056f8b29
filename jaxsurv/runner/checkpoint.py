"""The finished part of a long run, kept in a file."""

import hashlib
import json
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.files import atomic_write

_FORMAT, FORMAT_VERSION = "jaxsurv checkpoint", 2


def fingerprint(tree: Any) -> str:
    """A digest of a pytree's arrays, keys, numbers and strings. Functions do not count."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: node is None):
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        if isinstance(leaf, jax.Array | np.ndarray | np.number | int | float):
            array = np.ascontiguousarray(leaf)
            digest.update(f"{array.dtype.str}{array.shape};".encode())
            digest.update(array.tobytes())
        elif isinstance(leaf, str | None):
            digest.update(f"{leaf!r};".encode())
    return digest.hexdigest()


class Checkpoint(NamedTuple):
    """A NumPy archive of a JSON `header` and the results so far, one array for each leaf."""

    path: str | os.PathLike[str]
    identity: str  # a fingerprint of everything that the results depend on
    # What version 1 stored in its place. With None, only the first chunk vouches for such a file.
    version_1_identity: str | None

    def mismatch(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} belongs to a run with other data, options or seed."
            " Give another path, or delete the file to start again."
        )

    def read(self) -> list[np.ndarray]:
        """The stored arrays; none if there is no file yet."""
        if not Path(self.path).exists():
            return []
        try:
            with open(self.path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
                header = json.loads(str(archive["header"]))
                kind, version, identity = header["format"], header["version"], header["identity"]
                arrays = [archive[f"arr_{i}"] for i in range(len(archive.files) - 1)]
            if kind != _FORMAT:
                raise ValueError(kind)
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(f"{self.path} is damaged, or is not a jaxsurv checkpoint.") from error
        if version > FORMAT_VERSION:
            raise ValueError(f"The checkpoint {self.path} is from a newer jaxsurv. Please upgrade.")
        expected = self.identity if version > 1 else self.version_1_identity
        if expected is not None and identity != expected:
            raise self.mismatch()
        return arrays

    def write(self, arrays: Sequence[np.ndarray]) -> None:
        if jax.process_index() == 0:
            header = json.dumps(
                {"format": _FORMAT, "version": FORMAT_VERSION, "identity": self.identity}
            )
            with atomic_write(self.path) as file:
                np.savez(file, *arrays, header=header)


def checkpoint_of(path: str | os.PathLike[str] | None, args: Any) -> Checkpoint | None:
    """The checkpoint at `path`, if there is one, of a run that depends on `args` alone."""
    return None if path is None else Checkpoint(path, identity := fingerprint(args), identity)
