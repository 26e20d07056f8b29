from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxsurv import DataError, core
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.cox.refit import refit, warm_start
from jaxsurv.core.resample.draws import below, random_bits, replicate_keys, replicate_words
from jaxsurv.core.resample.plan import draw_frequencies, make_plan
from jaxsurv.runner import hardware
from tests import brute_force
from tests.support import assert_lowers_for_gpu

KEY = jax.random.key(0)
N = 30


def identity(frequency):
    return frequency


def counts(replicates=40, key=KEY, **options):
    return np.asarray(core.bootstrap(key, identity, N, replicates, **options))


def test_a_replicate_depends_on_the_key_and_its_index_alone():
    assert_array_equal(counts(100, chunk_size=7)[:40], counts())
    assert_array_equal(jax.jit(lambda key: core.bootstrap(key, identity, N, 40))(KEY), counts())
    padded = jax.jit(draw_frequencies)(KEY, np.arange(40), make_plan(N, rows=256))
    assert_array_equal(padded.T, np.pad(counts(), ((0, 0), (0, 256 - N))))
    assert not np.array_equal(counts(key=jax.random.key(1)), counts())


def test_counts_are_multinomial():
    drawn = counts(4000)
    assert_array_equal(drawn.sum(axis=1), N)
    assert stats.chisquare(drawn.sum(axis=0)).pvalue > 0.001
    assert_allclose(np.cov(drawn.T), np.eye(N) - 1 / N, atol=0.1)


def test_the_bits_are_jax_s_own():
    key, indices = jax.random.key(2**40 + 7), np.array([0, 5, 2**31 - 1])
    expected = [jax.random.bits(own, (99,), jnp.uint32) for own in replicate_keys(key, indices)]
    assert_array_equal(random_bits(replicate_words(key, indices), 99), expected)


def test_draws_are_exact_for_any_number_of_rows():
    bits, size = np.random.default_rng(0).integers(0, 2**32, (2, 1000), np.uint32)
    assert_array_equal(below(bits, size), bits.astype(np.uint64) * size >> 32)


def test_clusters_are_drawn_whole_and_strata_keep_their_sizes():
    cluster = np.random.default_rng(0).permutation(np.arange(N) // 3)
    drawn = counts(cluster=cluster, strata=cluster % 3)
    by_cluster = drawn[:, np.unique(cluster, return_index=True)[1]]
    assert_array_equal(drawn, by_cluster[:, cluster])
    assert_array_equal(by_cluster @ np.eye(3)[np.arange(10) % 3], np.tile([4, 3, 3], (40, 1)))
    assert by_cluster.std(axis=0).min() > 0
    with pytest.raises(DataError, match="lies in one stratum"):
        counts(cluster=cluster, strata=np.arange(N) % 2)


def test_any_pytree_comes_back_with_a_replicate_axis():
    x, time, event, _ = brute_force.generate(0, n=N)
    fits = core.bootstrap(KEY, lambda f: core.fit_cox(x, time, event, frequency=f), N, 5)
    rows = np.repeat(np.arange(N), counts()[3].astype(int))
    assert_allclose(fits.coef[3], core.fit_cox(x[rows], time[rows], event[rows]).coef, atol=1e-9)


def test_a_checkpoint_resumes_and_refuses_other_runs(tmp_path):
    path = tmp_path / "run"
    counts(20, checkpoint=path)
    assert_array_equal(counts(checkpoint=path), counts())
    assert_array_equal(counts(5, checkpoint=path), counts()[:5])
    stored = path.read_bytes()
    with pytest.raises(ValueError, match="other data, options or seed"):
        counts(key=jax.random.key(1), checkpoint=path)
    with pytest.raises(ValueError, match="other data, options or seed"):
        core.bootstrap(KEY, lambda frequency: 2 * frequency, N, 40, checkpoint=path)
    assert path.read_bytes() == stored
    for damaged in (stored[:-30], b"", b"some other file"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            counts(checkpoint=path)
        assert path.read_bytes() == damaged
    with pytest.raises(FileNotFoundError, match="no folder"):
        counts(checkpoint=tmp_path / "absent" / "run")


@pytest.mark.parametrize("bad", [0, -1, 2.5, True])
def test_the_number_of_replicates_is_checked(bad):
    with pytest.raises(ValueError, match="replicates must be a whole number"):
        counts(bad)


def test_a_request_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"480,000\.0 GB"):
        counts(10**12)
    with pytest.raises(MemoryError, match="A chunk of size 1 would take"):
        core.bootstrap(KEY, lambda f: jnp.sort(jnp.outer(f, f))[7, 7], 10**6, 2)


def test_chunks_follow_the_device():
    def gpu(gigabytes):
        return SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes << 30}
        )

    assert hardware.chunk_limits(SimpleNamespace(platform="cpu"), 2**20, 10_000)[0] == 32
    assert hardware.chunk_limits(gpu(16), 2**20, 10_000)[0] == 4096
    assert hardware.chunk_limits(gpu(2), 2**20, 10_000)[0] == 512
    assert hardware.chunk_limits(gpu(16), 2**20, 100)[0] == 128


def test_the_bar_shows_when_asked_and_not_on_short_runs(capsys):
    counts()
    assert not any(capsys.readouterr())
    pytest.importorskip("tqdm")
    counts(progress=True)
    assert "/40" in "".join(capsys.readouterr())


def test_the_tuned_cox_bootstrap_lowers_for_gpu():
    x, time, event, options = brute_force.generate(0)
    data = CoxData(x, core.risk_sets(time, event, strata=options["strata"]))

    def replicates(indices, plan, data):
        start = warm_start(data, jnp.zeros(3), jnp.eye(3))
        return refit(draw_frequencies(KEY, indices, plan), start, "efron")

    assert_lowers_for_gpu(replicates, np.arange(8), make_plan(len(x)), data)
