"""Arrays in, NamedTuples out: pure functions that go under `jit`, `grad` and `vmap`."""
