"""What comes of maximising a fit's likelihood again with some coefficients held."""

import math

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.distributions import chi_square_tail, critical_value
from jaxsurv.core.solvers.status import Status
from jaxsurv.errors import quoted, warn
from jaxsurv.results.fit import Fit
from jaxsurv.results.likelihood import Peak

_MOST_TRIALS = 100
_FAR = 1e3  # times the size that a coefficient may well have


class Profile:
    """A fit's likelihood. Its coefficients are counted among those that have an estimate."""

    def __init__(self, fit: Fit, peak: Peak) -> None:
        if fit.robust:
            warn(
                "A likelihood ratio assumes independent rows, but this fit has robust errors. Its"
                " Wald tests and limits use them."
            )
        top = peak.maximum(peak.point, [])
        self._peak, self._height = (
            peak._replace(point=np.asarray(top.coef, float)),
            float(top.log_likelihood),
        )
        self._names, self._is_finite = fit.coef.index[fit._estimated], fit.converged
        self._tolerance = 1e-6 if peak.dtype == "float64" else 1e-3

    def _fall(self, start: np.ndarray, held: list[int]) -> tuple[float, np.ndarray]:
        """Twice the fall from the top, or NaN if no maximum was found; and where that lies."""
        found = self._peak.maximum(start, held)
        settled = found.status in (Status.CONVERGED, Status.INFINITE)
        fall = max(2 * (self._height - float(found.log_likelihood)), 0) if settled else math.nan
        return fall, np.asarray(found.coef, float)

    def ratio(self, held: list[int]) -> float:
        """The likelihood-ratio statistic for those coefficients' being 0."""
        peak = self._peak
        directions, rows = peak.directions(held), peak.matrix[held]
        # Far from the estimate its first-order guess can be worse than none.
        for near in (peak.point, peak.point * ~peak.matrix.any(axis=0)):
            if not math.isnan(fall := self._fall(near - directions @ rows @ near, held)[0]):
                return fall
        warn(f"The fit without {quoted(self._names[held])} did not converge, so its test is NaN.")
        return math.nan

    def limit(self, j: int, z: float, spread: float) -> float:
        """Where the signed root of the fall reaches z, by secants that are kept in a bracket."""
        peak, side, z = self._peak, math.copysign(1, z), abs(z)
        row, direction = peak.matrix[j], side * peak.directions([j])[:, 0]
        estimate = row @ peak.point
        distance, unit = z * math.sqrt(row @ peak.covariance @ row), max(abs(estimate), 1 / spread)
        # The standard error of an infinite coefficient is no guide.
        distance, unit = (
            (distance, max(distance, unit)) if self._is_finite else (min(distance, unit), unit)
        )
        inside, outside, last, point = 0.0, math.inf, (0.0, 0.0), peak.point
        for _ in range(_MOST_TRIALS):
            fall, found = self._fall(point + (distance - inside) * direction, [j])
            root = math.sqrt(fall)
            if root < z:
                inside, point = distance, found
            else:
                outside = distance
            slope = (root - last[1]) / (distance - last[0])
            guess = distance + (z - root) / slope if slope > 0 else math.inf
            if abs(root - z) < self._tolerance:
                return estimate + side * (guess if slope > 0 else distance)
            if inside > _FAR * unit:
                return side * math.inf
            if outside - inside < 1e-3 * self._tolerance * inside:
                if fall == fall:
                    return estimate + side * distance
                break
            last = distance, root
            if outside == math.inf:
                distance = min(guess, 3 * inside)
            else:
                distance = guess if inside < guess < outside else (inside + outside) / 2
        warn(f"A profile limit of {self._names[j]!r} could not be found, and is NaN.")
        return math.nan


def _profile(fit: Fit, purpose: str) -> Profile | None:
    peak = fit._peak(fit._working(fit._training_frame(purpose)))
    return None if peak is None else Profile(fit, peak)


def profile_limits(fit: Fit, level: float, *, p_values: bool = False) -> pd.DataFrame:
    """`lower` and `upper` by term, and perhaps the `p_value` of each likelihood ratio."""
    z, profile = critical_value(level), _profile(fit, "A profile likelihood")
    if profile is None:
        raise ValueError(
            "This fit does not maximise a likelihood freely, so it has no profile limits. Use"
            " bootstrap().confint()."
        )
    spreads = fit._training_frame("").x[:, fit._estimated].std(axis=0)
    limits = [[profile.limit(j, end, s or 1) for end in (-z, z)] for j, s in enumerate(spreads)]
    table = pd.DataFrame(limits, fit.coef.dropna().index, ["lower", "upper"], float)
    if p_values:
        table["p_value"] = chi_square_tail([profile.ratio([j]) for j in range(len(table))], 1)
    return table.reindex(fit.coef.index)


def term_tests(fit: Fit) -> pd.DataFrame:
    """See `AnalysedFit.test_terms`."""
    profile, present = _profile(fit, "test_terms()"), fit._estimated
    coef, place = fit.coef.to_numpy(), np.cumsum(present) - 1
    unit, rows = np.eye(len(coef), len(fit.vcov)), []
    for columns in fit._design.term_columns.values():
        own = [j for j in columns if present[j]]
        wald = fit._wald(unit[own], coef[own]) if own else math.nan
        rows.append(
            (len(own), wald, profile.ratio(list(place[own])) if own and profile else np.nan)
        )
    index = pd.Index(list(fit._design.term_columns), name="term")
    table = pd.DataFrame(rows, index, ["df", "wald", "likelihood_ratio"])
    table.insert(2, "wald_p_value", chi_square_tail(table["wald"], table["df"]))
    table["likelihood_ratio_p_value"] = chi_square_tail(table["likelihood_ratio"], table["df"])
    return table
