"""How pure functions get run: compiling and its cache, padding, chunks, devices, checkpoints."""
