"""`load`: reads any saved result."""

import os
import pkgutil
from pathlib import Path
from typing import Any

from jaxsurv.results import storage


def load(path: str | os.PathLike[str]) -> Any:
    """Reads a result that its `save` method wrote.

    Neither loading nor predicting runs code from the file: it can name only jaxsurv's own kinds of
    result and the fixed list of functions that formulas may use.

    Raises:
        DataError: The file is damaged, is not a saved result, or needs a newer jaxsurv.
    """
    models = pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}.")
    return storage.read(path, (module.name for module in models))
