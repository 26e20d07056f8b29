import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 60
    return pd.DataFrame(
        {
            "time": rng.integers(1, 40, n).astype(float),
            "event": rng.integers(0, 2, n),
            "a": rng.normal(size=n),
            "b": rng.uniform(1, 2, n),
            "k": rng.integers(1, 4, n),
            "f": rng.choice(list("xyz"), n),
            "g": rng.choice(list("uv"), n),
            "h": rng.choice(list("pqr"), n),
            "flag": rng.random(n) > 0.5,
        }
    )
