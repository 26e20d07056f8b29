"""A Cox fit that never held its rows."""

import dataclasses
from typing import ClassVar, NoReturn

from jaxsurv.models.cox.baseline import BaselineTable
from jaxsurv.models.cox.result import CoxFit


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StreamedCoxFit(CoxFit):
    """It reports, predicts and saves as any `CoxFit` does, and refuses what needs the rows."""

    _BASELINES: ClassVar[tuple[str, ...]] = ("breslow", "efron")
    _IS_STREAMED: ClassVar[bool] = True
    _HAS_CONCORDANCE: ClassVar[bool] = False

    @property
    def _kind(self) -> type:
        return CoxFit

    def _baseline(self, method: str | None) -> BaselineTable:
        if method == "kalbfleisch-prentice":
            self._training_frame("Kalbfleisch and Prentice's baseline")
        return super()._baseline(method)

    def _training_frame(self, purpose: str) -> NoReturn:
        raise ValueError(
            f"{purpose} needs all the rows at once, and a streamed or distributed fit never has"
            " them. Fit a sample in memory for that, or score one with evaluate(sample)."
        )
