"""A folder for each model: its function, its result and its refitter."""
