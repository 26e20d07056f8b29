"""The Newton loop that every likelihood shares."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.host import namespace
from jaxsurv.core.numerics.linalg import inverse, matmul, sweep
from jaxsurv.core.solvers.quasi_newton import Score, follow_step
from jaxsurv.core.solvers.status import Status

_SMALLEST_FRACTION = 2.0**-50
# From this many elements of the design on, gradients save enough time to be worth compiling.
MANY_ELEMENTS = 2**20
# A caller who allows fewer steps than this gets Newton's own.
_UNHURRIED = 20


class Evaluation(NamedTuple):
    log_likelihood: Array  # ()
    score: Array  # (p,)
    information: Array  # (p, p)


class Solution(NamedTuple):
    coef: Array  # (p,); an aliased coefficient keeps its starting value
    log_likelihood: Array
    score: Array
    information: Array
    covariance: Array  # (p, p), zero for aliased coefficients
    iterations: Array
    status: Array
    aliased: Array  # (p,) columns that the earlier ones determine
    infinite: Array  # (p,) coefficients along which the likelihood rises for ever
    initial: Evaluation  # at the starting point
    score_statistic: Array  # for the test that the starting point is the truth

    @property
    def null_log_likelihood(self) -> Array:
        return self.initial.log_likelihood


Evaluate = Callable[[Array, Any], Evaluation]


class _Method(NamedTuple):
    """The arguments of `maximize` that are not arrays."""

    evaluate: Evaluate
    secant: bool = False
    score_function: Callable[[Any], Score] | None = None


class _Point(NamedTuple):
    coef: Array
    evaluation: Evaluation
    covariance: Array
    step: Array  # the full Newton step from here

    @property
    def decrement(self) -> Array:
        """Twice the rise in the likelihood that the step promises."""
        return jnp.sum(self.step * self.evaluation.score)


class _State(NamedTuple):
    point: _Point
    initial: _Point
    fraction: Array  # of the step, to try next
    iterations: Array  # -1 until the starting point has been evaluated
    aliased: Array
    infinite: Array
    converged: Array


class _Settings(NamedTuple):
    init: Array
    aliased: Array | None
    detect: Array | bool
    curvature: Array | float
    max_iterations: Array | int
    lre_min: Array | float


def _select(condition: Array, chosen: Any, other: Any) -> Any:
    return lax.cond(condition, lambda: chosen, lambda: other)


def _divergence(new: _Point, state: _State, singular: Array) -> tuple[Array, Array]:
    """Which coefficients are infinite, and whether any may yet prove to be.

    Near a maximum Newton's steps shrink quadratically. On the way to infinity they do not,
    although the likelihood flattens and its curvature vanishes.
    """
    least = max(1e-5, float(jnp.finfo(new.coef.dtype).eps) ** 0.5)
    drifting = jnp.abs(new.step) > jnp.maximum(0.5 * jnp.abs(state.point.step), least)
    flat = new.decrement < 1e-4
    vanished = jnp.diagonal(new.covariance) > 1e3 * jnp.diagonal(state.initial.covariance)
    return (drifting & flat) | (vanished & (drifting | singular)), jnp.any(drifting) & ~flat


def _secant_step(new: _Point, old: _Point) -> Array:
    """The step under a BFGS update of the information, by what the last step showed of it."""
    moved, fall = new.coef - old.coef, old.evaluation.score - new.evaluation.score
    curvature = jnp.sum(moved * fall)
    rate = jnp.where(curvature > 0, 1 / curvature, 0)
    along = rate * jnp.sum(moved * new.evaluation.score)
    step = new.step - along * matmul(new.covariance, fall)
    return step + (along - rate * jnp.sum(fall * step)) * moved


def _negligible_step(settings: _Settings) -> Array:
    """1e-6 by default, and ten times less for each further digit asked for, down to rounding."""
    rounding = 256 * jnp.finfo(settings.init.dtype).eps
    return jnp.maximum(10.0 ** -jnp.maximum(settings.lre_min - 3, 6), rounding)


def _leap(score: Callable[[Any], Score], data: Any, settings: _Settings, state: _State) -> _State:
    """Amends the `state` after one of Newton's steps, so that the first goes the whole way."""
    point, negligible = state.point, _negligible_step(settings)

    def whole_way() -> Array:
        origin = point.coef, point.step, point.evaluation.score, point.covariance
        return follow_step(score(data), *origin, 3 * negligible)

    may_leap, is_first = settings.max_iterations >= _UNHURRIED, state.iterations == 0
    step = lax.cond(may_leap & is_first, whole_way, lambda: point.step)
    # A negligible step is the last, and is taken without evaluating its end.
    is_last = may_leap & ~is_first & jnp.all(jnp.abs(step) <= negligible)
    point = point._replace(coef=point.coef + jnp.where(is_last, step, 0), step=step)
    return state._replace(point=point, converged=state.converged | is_last)


def _has_leapt_astray(state: _State, new: _Point) -> Array:
    """Whether a leap ended lower, or where the likelihood is so flat that it may rise for ever.

    Only Newton's own steps show a coefficient to be infinite, so they then start again.
    """
    initial = state.initial
    has_leapt = (state.iterations == 0) & jnp.any(state.point.step != initial.step)
    is_curved = jnp.all(jnp.diagonal(new.covariance) <= 30 * jnp.diagonal(initial.covariance))
    has_risen = new.evaluation.log_likelihood >= initial.evaluation.log_likelihood
    return has_leapt & ~(is_curved & has_risen)


def _iterate(method: _Method, data: Any, settings: _Settings, state: _State) -> _State:
    old, starting = state.point, state.iterations < 0
    coef = old.coef + state.fraction * old.step
    evaluation = method.evaluate(coef, data)
    detect = starting & settings.detect
    swept = sweep(evaluation.information, state.aliased, drop=detect, scale=settings.curvature)
    new = _Point(coef, evaluation, swept.inverse, matmul(swept.inverse, evaluation.score))
    if method.secant:
        new = new._replace(step=_secant_step(new, old))

    size = jnp.abs(old.evaluation.log_likelihood)
    noise = 16 * jnp.finfo(coef.dtype).eps * size
    rise = evaluation.log_likelihood - old.evaluation.log_likelihood
    # In float32 the last rises are lost in rounding, and the promised ones are all there is.
    change = jnp.where(jnp.abs(rise) > noise, rise, old.decrement / 2)
    small = change <= 10.0**-settings.lre_min * size
    infinite, undecided = _divergence(new, state, swept.singular)
    accepted = _State(
        point=new,
        initial=_select(starting, new, state.initial),
        fraction=jnp.ones_like(state.fraction),
        iterations=state.iterations + 1,
        aliased=state.aliased | (swept.singular & detect),
        infinite=infinite & ~starting,
        converged=small & (state.fraction == 1) & ~undecided & ~starting,
    )
    # If the promise itself was negligible, a fall is rounding and not an overshoot.
    settled = old.decrement <= 10.0**-settings.lre_min * jnp.minimum(size, 1)
    halved = state._replace(fraction=state.fraction / 2, converged=settled)
    is_accepted = starting | ((rise >= -noise) & jnp.isfinite(new.decrement))
    if method.score_function is None:
        return _select(is_accepted, accepted, halved)
    following = _select(is_accepted, _leap(method.score_function, data, settings, accepted), halved)
    return _select(_has_leapt_astray(state, new), state._replace(point=state.initial), following)


def _first_state(settings: _Settings) -> _State:
    """Its first step evaluates the starting point, so `evaluate` is compiled only once."""
    init, xp = settings.init, namespace(settings.init)
    scalar, vector, matrix = (xp.zeros(init.shape * rank, init.dtype) for rank in range(3))
    point = _Point(init, Evaluation(scalar, vector, matrix), matrix, vector)
    none = xp.zeros(init.shape, bool)
    aliased = none if settings.aliased is None else settings.aliased
    return _State(point, point, scalar + 1, xp.int32(-1), aliased, none, xp.bool_(False))


def _is_finite(state: _State) -> Array:
    return jnp.isfinite(state.point.evaluation.log_likelihood + state.point.decrement)


def _is_unfinished(settings: _Settings, state: _State) -> Array:
    hopeful = _is_finite(state) & (state.fraction > _SMALLEST_FRACTION)
    return ~state.converged & (state.iterations < settings.max_iterations) & hopeful


def _solution(state: _State) -> Solution:
    status = jnp.where(state.converged | state.aliased.all(), 0, Status.MAX_ITERATIONS.value)
    status = jnp.where(state.infinite.any(), Status.INFINITE.value, status)
    status = jnp.where(_is_finite(state), status, Status.NOT_FINITE.value)
    return Solution(
        state.point.coef,
        *state.point.evaluation,
        covariance=state.point.covariance,
        iterations=state.iterations,
        status=status.astype(jnp.int32),
        aliased=state.aliased,
        infinite=state.infinite,
        initial=state.initial.evaluation,
        score_statistic=state.initial.decrement,
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _maximize(method: _Method, data: Any, settings: _Settings) -> Solution:
    iterate = functools.partial(_iterate, method, data, settings)
    unfinished = functools.partial(_is_unfinished, settings)
    return _solution(lax.while_loop(unfinished, iterate, _first_state(settings)))


@_maximize.defjvp
def _implicit_derivative(method: _Method, primals: tuple, tangents: tuple) -> tuple:
    """The score stays zero as the data move, so `d coef = covariance @ d score`."""
    assert not method.secant, "this derivative needs the exact information"
    evaluate = method.evaluate
    (data, settings), (data_dot, settings_dot) = primals, tangents
    solution = _maximize(method, data, settings)
    _, moved = jax.jvp(functools.partial(evaluate, solution.coef), (data,), (data_dot,))
    coef_dot = matmul(solution.covariance, moved.score)

    def derived(coef: Array, init: Array, data: Any) -> Solution:
        final, initial = evaluate(coef, data), evaluate(init, data)
        step = matmul(inverse(initial.information, solution.aliased), initial.score)
        return solution._replace(
            coef=coef,
            **final._asdict(),
            covariance=inverse(final.information, solution.aliased),
            initial=initial,
            score_statistic=jnp.sum(step * initial.score),
        )

    at, along = (solution.coef, settings.init, data), (coef_dot, settings_dot.init, data_dot)
    return solution, jax.jvp(derived, at, along)[1]


def maximize(
    evaluate: Evaluate,
    data: Any,
    init: Array,
    *,
    aliased: Array | None = None,
    detect: Array | bool = False,
    secant: bool = False,
    score_function: Callable[[Any], Score] | None = None,
    curvature: Array | float = 0.0,
    max_iterations: Array | int = 20,
    lre_min: Array | float = 9.0,
) -> Solution:
    """Maximises a log likelihood by Newton's method, halving any step that does not raise it.

    The result is differentiable in `data`, by the implicit function theorem.

    Args:
        evaluate: Maps `(coef, data)` to an `Evaluation`. No derivative reaches its closure.
        data: Any pytree of arrays.
        init: Shape (p,). The starting point, on a scale where a change of 1 is a large one.
        aliased: Shape (p,). Coefficients to hold at `init`. By default, those whose columns of
            the information at `init` depend on the earlier ones.
        detect: Whether to look for such columns even though some are given as `aliased`.
        secant: Whether the information is only near the true curvature, so that each step must
            be corrected by what the last one showed.
        score_function: Maps `data` to the score as a cheap function of `coef`. The first step then
            goes the whole way by BFGS, and as a rule only its two ends are evaluated. Where that
            fails, or if `max_iterations` is under 20, the steps are Newton's own.
        curvature: A typical diagonal entry of the information, against which a column that is
            only rounding error can be told from a real one.
        max_iterations: The most steps to take. Halvings do not count.
        lre_min: Stop when `-log10(|change| / |log likelihood|)` reaches this.
    """
    if secant:
        # Steps then shrink by a steady ratio, and the last no longer doubles the correct digits.
        lre_min = jnp.minimum(2 * lre_min, 1.6 * jnp.finfo(init.dtype).precision)
    detect = True if aliased is None else detect
    settings = _Settings(init, aliased, detect, curvature, max_iterations, lre_min)
    return _maximize(_Method(evaluate, secant, score_function), data, settings)


class Search(NamedTuple):
    """`maximize` a step at a time, for a likelihood that compiled code cannot evaluate."""

    settings: _Settings
    state: _State

    @classmethod
    def begin(cls, init: Any, aliased: Any, detect: Any, curvature: Any, *stopping: Any) -> Self:
        """The arguments are those of `maximize`, as NumPy arrays."""
        settings = _Settings(init, aliased, detect, curvature, *stopping)
        return cls(settings, _first_state(settings))

    @property
    def trial(self) -> Any:
        """The point to evaluate next."""
        return self.state.point.coef + self.state.fraction * self.state.point.step

    def advance(self, evaluation: Evaluation) -> tuple[Self, Array, Solution]:
        """After the `evaluation` at `trial`: the search, whether to go on, and the best so far."""
        state = _iterate(_Method(lambda *_: evaluation), None, *self)
        return self._replace(state=state), _is_unfinished(self.settings, state), _solution(state)
