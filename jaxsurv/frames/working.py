"""The columns in which a solver works: the formula's own, unless those would defeat it.

An information matrix squares the columns' condition number, so the cube of a calendar year looks
like a combination of the lower powers. Such a column is replaced by what it adds to the earlier
ones. And where columns outnumber rows, those that add nothing are left out before the fit.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsurv.frames.frame import ModelFrame

# Less of a column than this may be only the rounding of a file. It is about R's tolerance.
_ROUNDING = 1e-6
_NEARLY = {"float64": 1e-4, "float32": 5e-2}
_MOST_MIXED = 256


class WorkingColumns(NamedTuple):
    """Parameters may go on after the coefficients, and the rest then pass unchanged."""

    frame: ModelFrame  # with q working columns
    kept: np.ndarray  # (p,) which of the formula's they stand for
    mixing: np.ndarray | None = None  # (p, p) turns their coefficients into the formula's

    def inward(self, parameters: np.ndarray) -> np.ndarray:
        """Parameters (k,) for the formula's columns, as parameters for the working ones."""
        coef, rest = np.split(parameters, [len(self.kept)])
        coef = coef[self.kept] if self.mixing is None else np.linalg.solve(self.mixing, coef)
        return np.append(coef, rest)


def mixed(frame: ModelFrame, mixing: np.ndarray) -> ModelFrame:
    """The frame with its columns combined about their means, which stay as they are."""
    design = frame.design
    centre = frame.column_means * (design.intercept or design.has_baseline)
    changed, x = np.flatnonzero(np.diagonal(mixing) != 1), frame.x.copy()
    # Unlike a BLAS product, this keeps equal rows equal.
    x[:, changed] = centre[changed] + np.einsum("ij,jk->ik", x - centre, mixing[:, changed])
    return dataclasses.replace(frame, x=x)


def working_columns(frame: ModelFrame, dtype: str = "float64", mix: bool = True) -> WorkingColumns:
    """Judged from a sample of the rows, so that a large fit takes no longer."""
    n, p = frame.x.shape
    kept = np.ones(p, bool)
    if p >= max(n, 32):
        kept = (
            _orthogonalise(*_sample(frame, np.arange(n)), np.ones(p, bool), shares_only=True)[0] > 0
        )
        kept[0] |= frame.design.intercept
        terms = tuple(np.array(frame.terms, object)[kept])
        return WorkingColumns(dataclasses.replace(frame, x=frame.x[:, kept], terms=terms), kept)
    if mix and 1 < p <= _MOST_MIXED:
        sample, sizes = _sample(frame, _some_rows(frame.x))
        unit = sample[:, (lengths := np.linalg.norm(sample, axis=0)) > 0] / lengths[lengths > 0]
        if np.any(np.linalg.eigvalsh(unit.T @ unit) < _NEARLY[dtype] ** 2):
            shares, residuals = _orthogonalise(sample, sizes, frame.design.adds_data)
            if np.any((shares > 0) & (shares < _NEARLY[dtype])):
                nearly = (shares > 0) & (shares < _NEARLY["float32"])  # these then cost no more
                mixing = np.where(nearly, residuals * lengths, np.eye(p))
                return WorkingColumns(mixed(frame, mixing), kept, mixing)
    return WorkingColumns(frame, kept)


def _some_rows(x: np.ndarray) -> np.ndarray:
    """Random rows, which no period of the data can fall in with, and some of each rare level."""
    n, count = len(x), max(2**16 // x.shape[1], 4 * x.shape[1])
    if n <= 2 * count:
        return np.arange(n)
    rows = np.random.default_rng(0).integers(n, size=count)
    rare = np.flatnonzero(np.count_nonzero(x[rows], axis=0) < 32)
    found = (np.flatnonzero(x[:, j]) for j in rare)
    return np.concatenate(
        [rows, *(np.random.default_rng(0).permutation(own)[:32] for own in found)]
    )


def _sample(frame: ModelFrame, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows, less what the intercept or their baseline absorbs; and the columns' own sizes."""
    x, design = frame.x[rows], frame.design
    sizes = np.linalg.norm(x, axis=0)
    if design.has_baseline and frame.strata is not None:
        other = np.empty(frame.strata.max() + 1, np.intp)
        other[frame.strata] = np.arange(frame.n)
        x = x - frame.x[other[frame.strata[rows]]]
    elif design.has_baseline or design.intercept:
        x = x - x[0]  # first, so that a constant column becomes exactly zero
        x -= x.mean(axis=0)
    return x, sizes


def _orthogonalise(
    x: np.ndarray, sizes: np.ndarray, rounded: np.ndarray, shares_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Gram and Schmidt's process, which passes over the columns that add nothing.

    Args:
        x: Shape (m, p).
        sizes: The columns' lengths before centring, which set their rounding errors.
        rounded: Which columns bring in data, and so may carry the rounding of a file.
        shares_only: Whether to skip the combinations, which take memory quadratic in p.

    Returns:
        The share of each column that the earlier ones leave, or 0; and as columns of a matrix, the
        combinations of `x` that are those remainders at unit length.
    """
    (m, p), lengths, found = x.shape, np.linalg.norm(x, axis=0), 0
    basis, shares, combinations = (
        np.zeros((min(m, p), m)),
        np.zeros(p),
        np.zeros((p, p * (not shares_only))),
    )
    trusted = True
    for j in np.flatnonzero(lengths):
        left, taken = x[:, j], 0
        for _ in range(2):  # once is not enough for the columns that matter here
            overlap = basis[:found] @ left
            left, taken = left - overlap @ basis[:found], taken + overlap
        length, error, combination = np.linalg.norm(left), 0.0, None
        if not shares_only:
            combination = (np.arange(p) == j) - combinations[:, shares > 0] @ taken
            error = 100 * np.finfo(float).eps * np.abs(combination) @ sizes
        if length <= error:
            continue
        if length <= _ROUNDING * lengths[j] and (rounded[j] or not trusted):
            trusted = False  # what the formula makes of this column carries its rounding too
            continue
        basis[found], shares[j], found = left / length, length / lengths[j], found + 1
        if combination is not None:
            combinations[:, j] = combination / length
    return shares, combinations
