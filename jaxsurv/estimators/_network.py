"""A multilayer network for the log hazard, and one epoch of its training, as pure functions."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array, lax

from jaxsurv import losses
from jaxsurv.core.numerics.linalg import matmul

NO_ROW = -1


class Network(NamedTuple):
    """It has no last bias, since the baseline hazard takes that place."""

    hidden: list[tuple[Any, Any]]  # each layer's matrix and bias
    output: Any
    linear: Any  # straight from the inputs, so that the layers need learn only what is not linear


class Rows(NamedTuple):
    x: Any  # standardised
    time: Any  # as ranks, which float32 cannot merge
    event: Any
    weights: Any


class AdamW(NamedTuple):
    """The default optimiser. Its options are arrays, so a search over them compiles once."""

    learning_rate: Any
    weight_decay: Any


def initial_networks(rng: np.random.Generator, widths: Sequence[int], count: int) -> Network:
    """`count` networks, stacked along a first axis. Each starts at a log hazard of zero."""

    def zeros(size: int) -> np.ndarray:
        return np.zeros((count, size), np.float32)

    hidden = [
        (rng.standard_normal((count, a, b), np.float32) / a**0.5, zeros(b))
        for a, b in itertools.pairwise(widths)
    ]
    return Network(hidden, zeros(widths[-1]), zeros(widths[0]))


def log_hazard(network: Network, x: Array) -> Array:
    features = x
    for matrix, bias in network.hidden:
        features = jax.nn.gelu(matmul(features, matrix) + bias[None])
    return matmul(features, network.output) + matmul(x, network.linear)


def log_hazards(networks: Network, x: Array) -> Array:
    """Shape (members, n). The members go in turn, so that one's layers at a time are in memory."""
    return lax.map(lambda network: log_hazard(network, x), networks)


def _loss(network: Network, chosen: Array, rows: Rows, ties: str) -> Array:
    x, time, event, weights = (column[chosen] for column in rows)
    mask = chosen != NO_ROW
    return losses.cox(log_hazard(network, x), time, event, weights=weights, mask=mask, ties=ties)


def _transformation(optimizer: Any) -> Any:
    if isinstance(optimizer, AdamW):
        optimizer = optax.adamw(optimizer.learning_rate, weight_decay=optimizer.weight_decay)
    return optax.with_extra_args_support(optimizer)


def initial_states(networks: Network, optimizer: Any) -> list[Array]:
    """The optimiser's states, as bare arrays: the cache takes no other library's classes."""
    return jax.tree.leaves(jax.vmap(_transformation(optimizer).init)(networks))


def train_epoch(
    networks: Network,
    states: list[Array],
    batches: Array,
    held: Array,
    rows: Rows,
    optimizer: Any,
    ties: str,
) -> tuple[Network, list[Array], Array, Array]:
    """Takes each member through its own minibatches.

    Args:
        batches: Shape (members, steps, batch size). Positions in `rows`, or `NO_ROW`.
        held: Shape (members, m). Likewise, the rows on which each member is then tried.

    Returns:
        The networks, the states, and each member's mean training loss and held-out loss.
    """
    transformation = _transformation(optimizer)

    def step(carry: tuple[Network, Any], batch: Array) -> tuple[tuple, Array]:
        def loss(network: Network) -> Array:
            return _loss(network, batch, rows, ties)

        network, state = carry
        value, grad = jax.value_and_grad(loss)(network)
        # Line searches and some schedules need these, and other optimisers ignore them.
        extras = {"value": value, "grad": grad, "value_fn": loss}
        updates, state = transformation.update(grad, state, network, **extras)
        return (optax.apply_updates(network, updates), state), value

    def of_member(network: Network, leaves: list[Array], batches: Array, held: Array) -> tuple:
        state = jax.tree.unflatten(jax.tree.structure(transformation.init(network)), leaves)
        (network, state), values = lax.scan(step, (network, state), batches)
        return network, jax.tree.leaves(state), values.mean(), _loss(network, held, rows, ties)

    return jax.vmap(of_member)(networks, states, batches, held)
