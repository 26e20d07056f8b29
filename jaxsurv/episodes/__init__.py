"""Start-stop rows: splitting them, merging measurements and events into them, and checking them."""

from jaxsurv.episodes._check import check
from jaxsurv.episodes._merge import merge
from jaxsurv.episodes._split import split

__all__ = ["check", "merge", "split"]
