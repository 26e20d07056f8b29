"""Strata, clusters and groups: the combinations of several columns that occur."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsurv.frames.columns import Factor


def cross(factors: Sequence[Factor], names: Sequence[str]) -> Factor:
    """The combinations that occur, in the factors' order, labelled like `"sex=F, mgus=0"`.

    Each factor's levels must all occur. An empty name leaves its values bare.
    """

    def labels(factor: Factor, name: str) -> list[str]:
        return [f"{name}={level}" if name else str(level) for level in factor.levels]

    codes, levels = factors[0].codes, labels(factors[0], names[0])
    for factor, name in zip(factors[1:], names[1:], strict=True):
        # Renumbering after each factor keeps the codes below n², so they cannot overflow.
        width, inner = len(factor.levels), labels(factor, name)
        complete = (codes >= 0) & (factor.codes >= 0)
        pairs = (codes.astype(np.int64) * width + factor.codes)[complete]
        codes = np.full(len(codes), -1)
        codes[complete], seen = pd.factorize(pairs, sort=True)
        levels = [f"{levels[pair // width]}, {inner[pair % width]}" for pair in seen.tolist()]
    return Factor(codes.astype(np.int32), tuple(levels))
