"""The gateway to compiled code. Every model, diagnostic and bootstrap goes through it.

A function's arguments are pytrees. Their arrays are traced, NumPy's scalars among them. Any other
leaf, such as a string, a Python number or a function, is static: each value is another program.
Define functions at the top of a module, so that they are found again in memory and on disk.
"""

import dataclasses
import functools
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxsurv.core.numerics.platforms import target
from jaxsurv.lazy import collector_paused
from jaxsurv.runner import cache
from jaxsurv.runner.effort import SMALL_WORK, Options, compile_with, options_for
from jaxsurv.runner.hardware import device_for
from jaxsurv.runner.interrupts import wait_for
from jaxsurv.runner.pending import Pending, finished
from jaxsurv.runner.precision import current_precision, precision
from jaxsurv.runner.signature import Signature, arrays_in, signature_of


class Executable:
    """A program at one level of effort. It comes from the cache, or is compiled when needed."""

    def __init__(self, signature: Signature, options: Options) -> None:
        self._signature, self._options = signature, options
        self._lock, self._is_brief = threading.Lock(), False
        self._entry = cache.entry_for(signature, options)
        self._loaded = None if self._entry is None else cache.load(self._entry, signature)
        self._lowered = self._lower() if self._loaded is None else None
        self._compiled = self._loaded
        self.shapes = (self._loaded or self._lowered).out_info  # type: ignore[union-attr]

    def _lower(self) -> jax.stages.Lowered:
        with collector_paused(), target(self._signature.device.platform):
            return self._signature.lower()

    @property
    def is_ready(self) -> bool:
        return self._compiled is not None

    def compiled(self) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                hits = cache.jax_cache_hits()
                self._compiled = compile_with(self._lowered or self._lower(), self._options)
                self._lowered = None
                # One that came from JAX's own cache would be stored without its machine code.
                if self._entry is not None and hits == cache.jax_cache_hits():
                    cache.store(self._entry, self._compiled)
            return self._compiled

    @functools.cached_property
    def working_memory(self) -> int:
        """In bytes. It takes as long to ask for as a chunk takes to run."""
        return getattr(self.compiled().memory_analysis(), "temp_size_in_bytes", 0)

    def __call__(self, arrays: Sequence[Any]) -> Any:
        compiled, began = self.compiled(), time.monotonic()
        try:
            results = wait_for(compiled(*arrays), self._signature.device, self._is_brief)
            self._is_brief = time.monotonic() - began < 1
            return results
        except jax.errors.JaxRuntimeError:
            if compiled is not self._loaded:
                raise
        # XLA finds some faults in a stored executable only when it runs.
        with self._lock:
            self._compiled = None if self._compiled is self._loaded else self._compiled
        return self(arrays)


@dataclasses.dataclass
class _History:
    """The work that a program has been given, and its executable for that much."""

    work: float = 0.0
    options: Options | None = None
    executable: Any = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


@functools.lru_cache(maxsize=256)
def _history(signature: Signature) -> _History:
    return _History()


def executable_for(signature: Signature, work: float) -> Executable:
    """The program, compiled with the effort that `work` and all its earlier work repay."""
    history = _history(signature)
    with history.lock:
        history.work += work
        options = options_for(signature.device.platform, signature.elements, history.work)
        if options != history.options:
            history.executable, history.options = Executable(signature, options), options
        return history.executable


def work_of(args: Any, cost: float) -> float:
    """The work of a call, where a Newton fit to the same arrays would have a `cost` of 1."""
    return cost * max(sum(np.prod(array.shape, dtype=float) for array in arrays_in(args)), 1)


def _executable(function: Callable[..., Any], args: tuple, kwargs: dict, cost: float) -> Executable:
    work = work_of((args, kwargs), cost)
    return executable_for(signature_of(function, args, kwargs, device_for(work < SMALL_WORK)), work)


def run(function: Callable[..., Any], *args: Any, cost: float = 1.0, **kwargs: Any) -> Any:
    """`function(*args, **kwargs)` as NumPy arrays, computed in this thread's `precision`.

    `cost` is about how many Newton fits to the same arrays would take as long. It decides the
    device, and how hard the compiler works.
    """
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return jax.device_get(function(*finished(args), **finished(kwargs)))
    executable = _executable(function, args, kwargs, cost)
    executable.compiled()  # while any pending argument is being computed
    return jax.device_get(executable(finished(arrays_in((args, kwargs)))))


def start(function: Callable[..., Any], *args: Any, cost: float = 1.0, **kwargs: Any) -> Any:
    """Like `run`, but returns `Pending` arrays if it has to compile, and does so in a thread.

    XLA compiles without the interpreter's lock, so the caller can go on to trace and compile the
    next program, even one that takes this result.
    """
    executable = _executable(function, args, kwargs, cost)
    arrays, dtype = arrays_in((args, kwargs)), current_precision()

    def compute() -> list[np.ndarray]:
        with precision(dtype):
            executable.compiled()
            return jax.tree.leaves(jax.device_get(executable(finished(arrays))))

    shapes, structure = jax.tree.flatten(executable.shapes)
    if executable.is_ready:
        return jax.tree.unflatten(structure, compute())
    pool = ThreadPoolExecutor(1)
    leaves = pool.submit(compute)
    pool.shutdown(wait=False)
    pending = [Pending(shape.shape, shape.dtype, leaves, k) for k, shape in enumerate(shapes)]
    return jax.tree.unflatten(structure, pending)


class Repeated:
    """Like `run`, for one function that several threads call on arguments of the same shapes.

    The device and the effort are settled once, from the `work` of the whole job, so that no result
    depends on which thread came first.
    """

    def __init__(self, function: Callable[..., Any], work: float) -> None:
        self._function, self._work = function, work
        self._device = device_for(work < SMALL_WORK)
        self._lock = threading.Lock()
        self._executable: Executable | None = None

    def __call__(self, *args: Any) -> Any:
        with self._lock:
            if self._executable is None:
                signature = signature_of(self._function, args, {}, self._device)
                self._executable = executable_for(signature, self._work)
        return jax.device_get(self._executable(finished(arrays_in(args))))
