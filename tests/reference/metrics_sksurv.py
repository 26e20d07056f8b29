"""Stores scikit-survival's metrics on the data of metrics.R.

Run it from the project's root: python tests/reference/metrics_sksurv.py
"""

import json
from pathlib import Path

import numpy as np


def main():
    from sksurv import metrics
    from sksurv.util import Surv

    folder = Path(__file__).parent
    stored = json.loads((folder / "metrics.json").read_text())
    risk, time, event = (np.array(stored["data"][name]) for name in ("risk", "time", "event"))
    horizons = np.array(stored["horizons"])
    survival = np.exp(-np.exp(risk)[:, None] * horizons / 15)
    varying = np.round(risk[:, None] + np.sin(np.arange(len(risk))[:, None] * horizons), 1)
    rows = Surv.from_arrays(event, time)

    def scores(training):
        pair = training, rows
        return {
            "uno": metrics.concordance_index_ipcw(*pair, risk, tau=20.5)[0],
            "brier": metrics.brier_score(*pair, survival, horizons)[1].tolist(),
            "integrated_brier": metrics.integrated_brier_score(*pair, survival, horizons),
            "auc": metrics.cumulative_dynamic_auc(*pair, risk, horizons)[0].tolist(),
            "varying_auc": metrics.cumulative_dynamic_auc(*pair, varying, horizons)[0].tolist(),
        }

    values = {
        "harrell": metrics.concordance_index_censored(event == 1, time, risk)[0],
        "varying": varying.tolist(),
        "own": scores(rows),
        "training": scores(Surv.from_arrays(event[::2], 3 * time[::2])),
    }
    (folder / "metrics_sksurv.json").write_text(json.dumps(values) + "\n")


if __name__ == "__main__":
    main()
