"""The executables on disk. Whatever goes wrong with them costs time, and never a result."""

import errno
import json
import os
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.runner import cache
from jaxsurv.runner.programs import run
from jaxsurv.runner.signature import NotDescribable, describe, signature_of
from tests.support import counting, no_programs, output_of, python_process

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="file modes")
X = np.arange(5.0)


def compilations(folder, function=prefix_sum, x=X):
    """How many programs a new process compiles, to get the right result."""
    with no_programs(folder), counting() as counted:
        assert_allclose(run(function, x), np.cumsum(x))
    return len(counted.compiled)


@pytest.mark.quick
def test_an_entry_is_private_and_is_used_again(tmp_path):
    folder = tmp_path / "new" / "cache"
    assert [compilations(folder), compilations(folder), compilations(folder, x=X[:4])] == [1, 0, 1]
    assert {path.stat().st_mode & 0o777 for path in [folder, *folder.iterdir()]} == {0o700, 0o600}


def test_the_entries_that_came_next_last_time_are_read_ahead(tmp_path):
    entries = []
    for size in range(2, 6):
        compilations(tmp_path, x=X[:size])
        entries += set(tmp_path.iterdir()) - set(entries)
        os.utime(entries[-1], (size, size))
    entries[2].write_bytes(b"damaged")
    os.utime(entries[2], (4, 4))
    os.mkfifo(pipe := entries[0].with_stem(f"{entries[0].stem}-pipe"), 0o600)
    os.utime(pipe, (2.5, 2.5))
    pipe.with_stem(f"{pipe.stem}-link").symlink_to("nowhere")
    assert compilations(tmp_path, x=X[:2]) == 0
    assert [found.result() is None for found in cache._read_ahead.values()] == [False, True]
    assert [compilations(tmp_path, x=X[:size]) for size in (3, 4, 5)] == [0, 1, 0]
    assert not cache._read_ahead


def test_the_folder_follows_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSURV_CACHE_DIR", "")
    assert cache.cache_folder() is None
    monkeypatch.delenv("JAXSURV_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "linux")
    assert cache.cache_folder() == tmp_path / "jaxsurv"


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:999] + bytes([b[999] ^ 1]) + b[1000:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_entry_is_replaced(tmp_path, damage):
    compilations(tmp_path)
    [entry] = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compilations(tmp_path), compilations(tmp_path)] == [1, 0]


def test_one_entry_cannot_stand_for_another(tmp_path):
    compilations(tmp_path), compilations(tmp_path, x=X[:4])
    first, second = tmp_path.iterdir()
    first.write_bytes(second.read_bytes())
    assert compilations(tmp_path) + compilations(tmp_path, x=X[:4]) == 1


def test_an_entry_that_fails_as_it_runs_is_compiled_again(tmp_path, monkeypatch):
    class Broken:
        out_info = None

        def __call__(self, *_):
            raise jax.errors.JaxRuntimeError("NOT_FOUND: Function not found")

    monkeypatch.setattr(cache, "load", lambda *_: Broken())
    assert compilations(tmp_path) == 1


@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_nothing_that_others_can_write_is_used(tmp_path, mode):
    compilations(tmp_path)
    [entry] = tmp_path.iterdir()
    entry.chmod(mode)
    assert compilations(tmp_path) == 1
    tmp_path.chmod(mode)
    assert [compilations(tmp_path), compilations(tmp_path, x=X[:4])] == [1, 1]
    assert list(tmp_path.iterdir()) == [entry]


def test_another_user_s_folder_is_not_used(tmp_path, monkeypatch):
    compilations(tmp_path)
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    assert compilations(tmp_path) == 1


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (os, "fsync", OSError(errno.ENOSPC, "No space left on device")),
        (os, "open", OSError(errno.EROFS, "Read-only file system")),
        (cache.serialize_executable, "serialize", NotImplementedError()),
    ],
    ids=["full", "read-only", "cannot serialise"],
)
def test_a_failure_to_store_leaves_nothing_behind(tmp_path, monkeypatch, owner, name, error):
    def fail(*_, **__):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, fail)
        assert compilations(tmp_path) == 1
    assert list(tmp_path.iterdir()) == []


def test_a_file_in_the_folder_s_place_is_left_alone(tmp_path):
    (path := tmp_path / "file").write_text("mine")
    assert [compilations(path), path.read_text()] == [1, "mine"]


def test_the_entries_unused_longest_make_room(tmp_path, monkeypatch):
    (mine := tmp_path / "notes.txt").write_bytes(bytes(10**6))
    compilations(tmp_path), compilations(tmp_path, x=X[:4])
    for entry in tmp_path.iterdir():
        os.utime(entry, (0, 0))
    size = max(entry.stat().st_size for entry in tmp_path.glob("*program"))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * size)
    assert [compilations(tmp_path, x=x) for x in (X, X[:3], X, X[:4])] == [0, 1, 0, 1]
    assert mine.exists() and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(cache, "_sources", lambda: [cache._PACKAGE / "errors.py"]),
        lambda patch: patch.setattr(cache, "_processor", lambda: "another"),
        lambda patch: patch.setattr(cache.jaxlib, "__version__", "99"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
        lambda patch: patch.setattr(cache, "IMPORTED_AT", 0),
    ],
    ids=["source", "processor", "version", "flags", "source edited since the import"],
)
def test_the_key_covers(tmp_path, monkeypatch, change):
    monkeypatch.setenv("JAXSURV_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_installation", cache._installation.__wrapped__)
    signature = signature_of(prefix_sum, (X,), {}, jax.devices()[0])
    before = cache.entry_for(signature, ())
    assert before == cache.entry_for(signature, ()) != cache.entry_for(signature, (("option", 1),))
    change(monkeypatch)
    assert cache.entry_for(signature, ()) != before


def test_a_user_s_code_is_never_stored(tmp_path):
    assert compilations(tmp_path, lambda x: jnp.cumsum(x)) == 1
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(NotDescribable):
        describe(js.Family("weibull", lambda z: -jnp.exp(z)))


@pytest.mark.quick
def test_a_program_that_needs_lapack_is_not_stored(tmp_path):
    cache.store(tmp_path / "entry", jax.jit(jnp.linalg.cholesky).lower(np.eye(3)).compile())
    assert list(tmp_path.iterdir()) == []


ANALYSIS = """
import json, numpy as np, jaxsurv as js
from tests.support import counting
lung, formula = js.datasets.lung(), "Surv(time, status == 2) ~ age + sex"
with counting() as counted:
    fit = js.coxph(formula, lung)
    results = [fit.summary(), fit.residuals("dfbeta"), fit.bootstrap(50, seed=1).estimates]
    results += [js.kaplan_meier("Surv(start, stop, event) ~ 1", js.datasets.heart()).summary()]
numbers = np.concatenate([result.to_numpy(float).ravel() for result in results])
print(json.dumps([len(counted.traced), len(counted.compiled), numbers.tolist()]))
"""


def analyses(*folders, **environment):
    """Runs a process for each folder, all at once, with the compiler's flags of a user."""
    processes = [
        python_process(ANALYSIS, JAXSURV_CACHE_DIR=str(folder), XLA_FLAGS="", **environment)
        for folder in folders
    ]
    return [json.loads(output_of(process)) for process in processes]


def test_a_later_process_traces_nothing_and_gets_the_same_results(tmp_path):
    together, [later] = analyses(tmp_path, tmp_path), analyses(tmp_path)
    assert max(compiled for _, compiled, _ in together) <= len(list(tmp_path.iterdir())) <= 7
    assert later[:2] == [0, 0]
    for entry in sorted(tmp_path.iterdir())[::2]:
        entry.write_bytes(entry.read_bytes()[:-9])
    damaged, off = analyses(tmp_path, "")
    assert 0 < damaged[1] < off[1]
    for *_, numbers in (*together, later, damaged):
        assert_allclose(numbers, off[2], rtol=1e-9, atol=0)


@pytest.mark.further
def test_what_jaxs_own_cache_supplies_is_not_stored(tmp_path):
    code = "import jaxsurv as js; js.kaplan_meier('Surv(t, e) ~ 1', {'t': [1, 2], 'e': 1})"
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for folder, is_stored in [(tmp_path / "first", True), (tmp_path / "second", False)]:
        output_of(python_process(code, JAXSURV_CACHE_DIR=str(folder), **settings))
        assert any(folder.iterdir()) == is_stored
