"""Chunks that must shrink to fit, on mocked devices and with mocked failures."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxsurv.runner import hardware, programs, workers
from jaxsurv.runner.checkpoint import checkpoint_of
from jaxsurv.runner.chunks import map_chunks

EXHAUSTED = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1073741824 bytes."
EXPECTED = np.tile(np.arange(70)[:, None] ** 2, 1000)


def squares(indices, staged):
    """Gives 4,000 bytes for each item, and needs next to no working memory."""
    return jnp.broadcast_to((indices * staged)[:, None], (len(indices), 1000))


def exhausted_above(most, message=EXHAUSTED):
    """A stand-in for calling an executable, which fails on more than `most` items."""
    call = programs.Executable.__call__

    def limited(executable, arrays):
        if np.size(arrays[0]) > most:
            raise jax.errors.JaxRuntimeError(message)
        return call(executable, arrays)

    return limited


def sizes_tried(**options):
    """Checks the results of a run, and returns the size of each chunk that was prepared."""
    sizes = []

    def stage(indices):
        sizes.append(len(indices))
        return indices

    assert_array_equal(map_chunks(squares, (), 70, stage=stage, **options), EXPECTED)
    return sizes


def gpu(stats):
    return SimpleNamespace(platform="gpu", memory_stats=lambda: stats)


def test_outputs_count_towards_the_budget(monkeypatch):
    monkeypatch.setattr(hardware, "_CPU_BUDGET", 40_000)
    assert sizes_tried()[-1] == 8


def test_a_chosen_size_whose_outputs_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(workers, "device_memory", lambda _: 100_000)
    with pytest.raises(MemoryError, match="A chunk of size 32 would take"):
        sizes_tried(chunk_size=32)


@pytest.mark.parametrize("stats", [None, {}, {"bytes_limit": 0}])
def test_a_gpu_with_no_figures_is_not_given_the_hosts(monkeypatch, stats):
    monkeypatch.setattr(hardware, "host_memory", lambda: 2**40)
    assert hardware.device_memory(gpu(stats)) is None
    assert hardware.chunk_limits(gpu(stats), 2**20, 10_000) == (1024, 2**30)


def test_traced_code_gets_one_size_on_the_cards_of_all_processes(monkeypatch):
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    cards = [gpu({"bytes_limit": gigabytes << 30}) for gigabytes in (8, 80)]
    assert len({hardware.chunk_limits(card, 2**22, 10_000) for card in cards}) == 1


@pytest.mark.parametrize(("chunk_size", "last"), [(None, 8), (11, 5)])
def test_a_chunk_that_runs_out_of_memory_is_halved(monkeypatch, chunk_size, last):
    monkeypatch.setattr(programs.Executable, "__call__", exhausted_above(8))
    assert sizes_tried(chunk_size=chunk_size)[-1] == last


def test_a_chunk_that_is_too_large_to_compile_is_halved(monkeypatch):
    def working_memory(executable):
        if executable.shapes.shape[0] > 8:
            raise jax.errors.JaxRuntimeError(EXHAUSTED)
        return 0

    monkeypatch.setattr(programs.Executable, "working_memory", property(working_memory))
    assert sizes_tried()[:4] == [32, 16, 8, 8]


def test_halved_chunks_resume_a_checkpoint_and_retry_their_failures(monkeypatch, tmp_path):
    def even(indices):
        return jnp.where(indices % 2, jnp.nan, indices)

    options = {"retry": jnp.float32, "checkpoint": checkpoint_of(tmp_path / "run", ())}
    map_chunks(even, (), 21, **options)
    monkeypatch.setattr(programs.Executable, "__call__", exhausted_above(16))
    assert_array_equal(map_chunks(even, (), 70, **options), np.arange(70))


def test_halving_ends_at_one_item(monkeypatch):
    monkeypatch.setattr(programs.Executable, "__call__", exhausted_above(0))
    with pytest.raises(MemoryError, match=r"size 1 ran out of memory.*1073741824 bytes"):
        sizes_tried(chunk_size=2)


def test_other_failures_are_not_tried_again(monkeypatch):
    monkeypatch.setattr(programs.Executable, "__call__", exhausted_above(16, "INTERNAL: a fault"))
    with pytest.raises(jax.errors.JaxRuntimeError, match="a fault"):
        sizes_tried()
