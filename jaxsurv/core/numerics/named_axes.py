"""Steps for code that sees one shard of a batch: inside `shard_map`, `pmap` or a named `vmap`."""

from collections.abc import Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.compat import mark_varying, varying_axes
from jaxsurv.core.numerics.arrays import is_traced

Tree = TypeVar("Tree")
AxisName = Hashable | tuple[Hashable, ...]


def varying_like(tree: Tree, *others: Any) -> Tree:
    """`tree`, with each array typed as differing between shards wherever any argument does.

    Inside `shard_map`, a loop's state must start with the type that its steps give it, a search
    may need both its arrays to have one type, and the gradient in a value that all shards share
    is summed over them. Elsewhere this does nothing.
    """
    manual = jax.sharding.get_abstract_mesh().manual_axes
    if not manual:
        return tree
    axes = {axis for leaf in jax.tree.leaves((tree, others)) for axis in varying_axes(leaf)}

    def mark(leaf: Any) -> Any:
        missing = tuple(axis for axis in manual if axis in axes - varying_axes(leaf))
        return mark_varying(leaf, missing) if missing else leaf

    return jax.tree.map(mark, tree)


def sum_shards(value: Array, axis_name: AxisName | None) -> Array:
    return value if axis_name is None else lax.psum(value, axis_name)


def max_shards(value: Array, axis_name: AxisName | None) -> Array:
    return value if axis_name is None else lax.pmax(value, axis_name)


def gather_rows(rows: Any, axis_name: AxisName) -> Any:
    """The `rows` of all shards, in the shards' order. Concrete ones stay concrete."""
    shards = lax.axis_size(axis_name)
    if not is_traced(rows):
        return np.concatenate([np.asarray(rows)] * shards)
    # Each shard fills its own part of a table of zeros. Unlike the result of `all_gather`, the sum
    # of the tables is known to be the same on every shard, so all that follows from it is too.
    own = lax.expand_dims(jnp.arange(shards) == lax.axis_index(axis_name), range(1, rows.ndim + 1))
    table = lax.psum(jnp.where(own, rows[None], jnp.zeros((), rows.dtype)), axis_name)
    return table.astype(rows.dtype).reshape(shards * len(rows), *rows.shape[1:])
