"""What a model supplies, beside its solver, to be resampled and to predict in each replicate.

Both parts are pure, and run compiled. Their fields are traced if they are arrays and static if not.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, dataclass_transform

import jax
import numpy as np
from jax import Array


def derived() -> Any:
    """Marks a field that is made from the data and the fit. Every other field is an option."""
    return dataclasses.field(metadata={"derived": True})


@dataclass_transform(field_specifiers=(derived,))
class Part:
    """A part of a bootstrap. Each subclass is a dataclass, and a pytree of all its fields."""

    def __init_subclass__(cls) -> None:
        names = [field.name for field in dataclasses.fields(dataclasses.dataclass(eq=False)(cls))]  # type: ignore[arg-type]
        jax.tree_util.register_dataclass(cls, names, [])

    def options(self) -> list[tuple[str, Any]]:
        """The options that are set, by name, which tell one run's checkpoint from another's."""
        found = []
        for field in sorted(dataclasses.fields(self), key=lambda field: field.name):  # type: ignore[arg-type]
            if not field.metadata and (value := getattr(self, field.name)) is not None:
                found.append((field.name, jax.tree.map(_options, value, is_leaf=_is_part)))
        return found


def _is_part(value: Any) -> bool:
    return isinstance(value, Part)


def _options(value: Any) -> Any:
    return value.options() if _is_part(value) else value


class Refitter(Part):
    """Frequencies in, parameters out.

    The frequencies are integers, one for each padded row, and replace the frame's own. The
    parameters are those that have an estimate in the full data, perhaps followed by padding.
    """

    # Whether it is given a random key in place of frequencies, and draws new outcomes itself.
    simulates: ClassVar[bool] = False

    @property
    def cost(self) -> float:
        """The time of a replicate, in Newton fits to the same arrays."""
        return 1.0

    def one(self, draw: Any, /) -> Array:
        """The parameters (k,) for one replicate's frequencies (n,); NaN if there are none."""
        raise NotImplementedError

    def batch(self, draws: Any, /) -> Array:
        """The parameters (B, k) for frequencies (n, B).

        A faster form may give NaN wherever it is in doubt: `one` then settles that replicate.
        """
        return jax.vmap(self.one, -1)(draws)

    @property
    def batch_is_final(self) -> bool:
        """Whether a NaN from `batch` stands, so that `one` need not try again."""
        return type(self).batch is Refitter.batch

    def prepare(self, frequency: Array, /) -> Array:
        """What the `stage` of a `Replicator` takes, for frequencies (n, B)."""
        return frequency


class Statistic(Part):
    """What a replicate reports in place of its parameters, such as the survival of new rows."""

    @property
    def is_uneven(self) -> bool:
        """Whether it sorts or iterates, so that a CPU does better to take replicates in turn."""
        return False

    def compute(self, parameters: Array, frequency: Any, /) -> Array:
        """Any shape. The frequencies are for what is estimated beside the parameters."""
        return self.by_rows(parameters, frequency)(slice(None))

    def by_rows(self, parameters: Array, frequency: Any, /) -> Callable[[Any], Array]:
        """`compute`, as a function of an index into its first axis. Define either of the two.

        A prediction that defines this one can be averaged over many rows in little memory.
        """
        return self.compute(parameters, frequency).__getitem__


class GivenTheFirst(Statistic):
    """Survival to the later of its times, given survival to the first."""

    survival: Any

    def compute(self, parameters: Array, frequency: Any) -> Array:
        values = self.survival.compute(parameters, frequency)
        return values[:, 1:] / values[:, :1]


class Replicator(NamedTuple):
    """All that a bootstrap computes.

    Attributes:
        refitter: Gives each replicate's parameters.
        statistic: Turns them into the values to report. By default they are the values.
        stage: Work that cannot be compiled. It maps the result of `refitter.prepare` to an array
            with leading axis B, and each draw becomes a pair of frequencies and its part of that.
    """

    refitter: Refitter
    statistic: Statistic | None = None
    stage: Callable[[np.ndarray], np.ndarray] | None = None
