"""Real survival data, as pandas frames. Each call returns a new frame."""

from jaxsurv.datasets._bundled import flchain, gbsg, heart, lung, mgus2, rotterdam, veteran
from jaxsurv.datasets._heart_failure import heart_failure

__all__ = ["flchain", "gbsg", "heart", "heart_failure", "lung", "mgus2", "rotterdam", "veteran"]
