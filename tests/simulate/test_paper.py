"""The paper's designs, and a small run of the command that reproduces its tables."""

import importlib

import jax
import numpy as np
import pytest

from jaxsurv import core, simulate
from jaxsurv.simulate import paper
from jaxsurv.simulate.cox import refit_outcomes
from tests.support import ROOT, assert_lowers_for_gpu, further

KEY = jax.random.key(0)


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("paper_tables")


def test_the_cells_are_the_printed_ones(example):
    _, printed = example.read()
    assert len(printed) == 4 * 12 * 3 * 2
    for (table, number, _, _), row in printed.items():
        cell = paper.cells(table)[number - 1]
        expected = [float(row[name]) for name in ("n", "b1", "b2", "shape")]
        assert [cell.n, *cell.coef, cell.shape] == expected
        assert cell.censored == (None if table == 2 else float(row["censored"]))


@pytest.mark.parametrize("table", [1, 2])
@pytest.mark.further
def test_the_designs_censor_the_printed_shares(example, table):
    _, printed = example.read()
    draw = jax.jit(lambda model: paper._sample(model, 200_000, table == 2, jax.random.key(1)))
    for number in (1, 6, 8, 11):
        sample = jax.tree.map(np.asarray, draw(paper._model(paper.cells(table)[number - 1])))
        share = float(printed[table, number, "O", "b1"]["censored"])
        assert 1 - sample.event.mean() == pytest.approx(share, abs=0.004)
    assert np.mean(sample.distorted / sample.z2) == pytest.approx(1, abs=0.002)


def test_refits_to_new_outcomes_equal_plain_fits():
    rng, coef = np.random.default_rng(0), np.array([-0.5, 0.5], "f4")
    x = rng.normal(2, 1.4, (200, 2)).astype("f4")
    time = (rng.exponential(size=(25, 200)) / np.exp(x @ coef)).astype("f4")
    outcomes = simulate.RightCensored(time, rng.random(time.shape) < 0.2)
    arguments = outcomes, x, coef, np.eye(2, dtype="f4") / 50
    plain = [
        core.fit_cox(x.astype(float), *outcome, ties="breslow").coef
        for outcome in zip(*outcomes, strict=True)
    ]
    np.testing.assert_allclose(jax.jit(refit_outcomes)(*arguments), plain, atol=1e-4)
    assert_lowers_for_gpu(refit_outcomes, *arguments)


@pytest.mark.parametrize("table", [1, *further(2, 3, 4)])
@pytest.mark.further
def test_a_small_run_agrees_with_the_paper_and_resumes(example, tmp_path, monkeypatch, table):
    main, output = example.main, tmp_path / "figures.csv"
    arguments = f"--tables {table} --cells 1 --datasets 40".split()
    arguments += ["--checkpoints", str(tmp_path), "--output", str(output)]

    def interrupt(_, done):
        if done == 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("jaxsurv.runner.progress.Progress.update", interrupt)
        main(arguments)
    with np.load(next(tmp_path.glob("*.npz"))) as stored:
        assert len(stored["arr_0"]) == 10
    main(arguments)
    text, rows = output.read_text("utf-8"), example.read(output)[1].values()
    stored = [row for key, row in example.read()[1].items() if key[:2] == (table, 1)]
    for row, old in zip(rows, stored, strict=True):
        assert row["bias"] == old["bias"] and row["error_bias"] > old["error_bias"]
        assert bool(row["our_censored"]) == (table == 2)

    differing = {f"{row['term']} {name}" for row in rows for name in row["differs"].split()}
    if table < 4:
        assert not differing
    else:  # the misprinted SD, and the limits, for the reasons on the page
        assert {"b1 sd", "b1 lower", "b1 upper"} <= differing
        assert differing <= {"b1 sd", "b1 lower", "b1 upper", "b2 lower", "b2 upper"}

    main(arguments)
    assert output.read_text("utf-8") == text


def test_the_page_summarises_the_stored_figures(example):
    page = (ROOT / "docs" / "replication.md").read_text("utf-8")
    assert example.summary(list(example.read()[1].values())) in page


def test_only_a_full_run_replaces_the_stored_figures(example, tmp_path, capsys):
    assert example.parse([]).output == example.CSV
    assert example.parse(["--datasets", "10"]).output is None
    with pytest.raises(SystemExit):
        example.main(["--output", str(tmp_path / "missing" / "figures.csv")])
    assert "folder does not exist" in capsys.readouterr().err
