"""Steps for arrays that are laid out over a mesh of devices, and seen whole."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from jaxsurv.core.numerics.arrays import is_traced


def on_mesh(value: Any) -> bool:
    """Whether `value` is an array on a mesh, with some axis that no `shard_map` has taken."""
    if not isinstance(value, jax.Array):
        return False
    mesh = jax.typeof(value).sharding.mesh
    return bool(mesh.explicit_axes or mesh.auto_axes)


def _pick(tree: Any, wanted: Callable[[Any], bool] = lambda _: True) -> dict[int, Any]:
    """The wanted leaves that are on a mesh, by their places in `tree`."""
    leaves = enumerate(jax.tree.leaves(tree))
    return {place: leaf for place, leaf in leaves if on_mesh(leaf) and wanted(leaf)}


def _put(tree: Any, picked: dict[int, Any]) -> Any:
    if not picked:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(
        structure, [picked.get(place, leaf) for place, leaf in enumerate(leaves)]
    )


def fetched(tree: Any) -> Any:
    """`tree`, with the concrete arrays of a mesh copied to NumPy if this process holds them."""
    readable = _pick(tree, lambda leaf: not is_traced(leaf) and leaf.is_fully_addressable)
    return _put(tree, {place: np.asarray(leaf) for place, leaf in readable.items()})


def replicated(tree: Any) -> Any:
    """`tree`, with each array of a mesh whole on every device. The axes must be automatic.

    Left to itself, the compiler may keep an array split and gather it in every step of a loop.
    """

    def replicate(leaf: Any) -> Any:
        everywhere = NamedSharding(jax.typeof(leaf).sharding.mesh, PartitionSpec())
        return lax.with_sharding_constraint(leaf, everywhere)

    return _put(tree, {place: replicate(leaf) for place, leaf in _pick(tree).items()})


def row_axes(tree: Any) -> Any:
    """The explicit axes that split the rows of the first array to have any, or None."""
    specs = [jax.typeof(leaf).sharding.spec for leaf in _pick(tree).values()]
    return next((spec[0] for spec in specs if len(spec) and spec[0] is not None), None)


def with_automatic_axes(function: Callable[[Any], Any], tree: Any, rows: Any = None) -> Any:
    """`function(tree)`, with the layouts inside it left to the compiler.

    Under explicit axes, JAX wants to be told the layout of every sort, gather and loop. Here only
    the results need one: their rows are split over the axes `rows`. NumPy arrays pass in and out
    untouched, so they keep their precision and can still be checked.
    """
    inputs = _pick(tree)
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in inputs.values())
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return function(tree)
    result = None

    def on_arrays(inputs: dict[int, Any]) -> tuple[dict[int, Any], dict[int, Any]]:
        nonlocal result
        result = function(_put(tree, inputs))
        return _pick(result, lambda leaf: not leaf.ndim), _pick(result, lambda leaf: leaf.ndim)

    layouts = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, PartitionSpec(rows))
    automatic = jax.sharding.auto_axes(on_arrays, axes=mesh.explicit_axes, out_sharding=layouts)
    if mesh.manual_axes:
        # The gradient of a `shard_map` over some of the axes cannot store a scalar from automatic
        # ones, so the backward pass must compute its own.
        automatic = jax.checkpoint(automatic)
    scalars, arrays = automatic(inputs)
    return _put(result, scalars | arrays)
