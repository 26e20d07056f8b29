"""Trains a small network on the Cox loss, and compares it with linear Cox on held-out rows.

The data are the 686 patients of the German Breast Cancer Study Group. Run it with
`python examples/neural_cox.py`.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxsurv as js

COLUMNS = ["age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon"]
HORIZONS = np.linspace(365, 5 * 365, 17)
STEPS, BATCH_SIZE = 300, 128


def initialise(key, widths):
    shapes = list(itertools.pairwise(widths))
    draw = jax.nn.initializers.lecun_normal()
    keys = jax.random.split(key, len(shapes))
    return [
        (draw(key, shape), jnp.zeros(shape[1])) for key, shape in zip(keys, shapes, strict=True)
    ]


def network(layers, x):
    for matrix, bias in layers[:-1]:
        x = jnp.tanh(x @ matrix + bias[None])
    return x @ layers[-1][0]  # The baseline hazard takes the place of a last bias.


@jax.jit
def train(key, x, time, event):
    optimizer = optax.adamw(optax.cosine_decay_schedule(0.01, STEPS), weight_decay=1.0)

    def loss(layers, rows):
        return js.losses.cox(network(layers, x[rows]), time[rows], event[rows])

    def step(carry, key):
        layers, state = carry
        rows = jax.random.choice(key, len(x), (BATCH_SIZE,), replace=False)
        updates, state = optimizer.update(jax.grad(loss)(layers, rows), state, layers)
        return (optax.apply_updates(layers, updates), state), None

    start, batches = jax.random.split(key)
    layers = initialise(start, [x.shape[1], 32, 1])
    return jax.lax.scan(step, (layers, optimizer.init(layers)), jax.random.split(batches, STEPS))[
        0
    ][0]


def main():
    frame = js.datasets.gbsg()
    x = frame[COLUMNS].to_numpy(float)
    time, event = frame["rfstime"].to_numpy(), frame["status"].to_numpy()
    seen, held = np.split(np.random.default_rng(0).permutation(len(x)), [2 * len(x) // 3])
    x = (x - x[seen].mean(axis=0)) / x[seen].std(axis=0)

    linear = js.core.fit_cox(x[seen], time[seen], event[seen])
    layers = train(jax.random.key(0), x[seen], time[seen], event[seen])
    models = {"linear": x @ np.asarray(linear.coef), "network": np.asarray(network(layers, x))}

    outcome = time[held], event[held]
    print(
        f"{len(held)} held-out rows\n{'':8}{'Cox loss':>10}{'concordance':>13}{'Brier, 1-5 y':>14}"
    )
    for name, log_hazard in models.items():
        baseline = js.losses.cox_baseline(log_hazard[seen], time[seen], event[seen])
        survival = js.losses.cox_survival(log_hazard[held], baseline, HORIZONS)
        print(
            f"{name:8}{js.losses.cox(log_hazard[held], *outcome):10.3f}"
            f"{js.metrics.concordance(log_hazard[held], *outcome):13.3f}"
            f"{js.metrics.integrated_brier_score(survival, *outcome, HORIZONS):14.3f}"
        )

    def gain(frequency):
        linear, neural = (
            js.metrics.concordance(log_hazard[held], *outcome, weights=frequency)
            for log_hazard in models.values()
        )
        return neural - linear

    gains = js.core.bootstrap(jax.random.key(1), gain, len(held), 1000)
    lower, upper = np.quantile(gains, [0.025, 0.975])
    print(f"The network's gain in concordance has the 95% interval {lower:.3f} to {upper:.3f}.")


if __name__ == "__main__":
    main()
