"""How a point is evaluated: the vocabulary that settings, statistics and tables share."""

from dataclasses import dataclass
from typing import Literal

ReferenceUncertainty = Literal["method", "scatter", "zero", "spread", "pool", "knapp_hartung", "bootstrap"]
MedianUncertainty = Literal["normal", "muller", "plain"]
Prior = Literal["flat", "nist"]
DriftModel = Literal["random", "none", "linear"]
CurveScale = Literal["linear", "log"]
LinkScale = Literal["absolute", "relative"]

ON_THRESHOLD = 1e-9  # a statistic this close to its threshold, relatively, counts as on it
SUBSET_LIMIT = 100_000  # subsets tried at one correlated point
EN_FLOOR = 0.005  # one exact zero would zero a geometric mean


@dataclass(frozen=True)
class Options:
    """A scenario as it applies to one comparison."""

    reference: str = "weighted_mean"
    reference_lab: str | None = None
    reference_uncertainty: ReferenceUncertainty = "method"
    cutoff: float | None = None
    alpha: float = 0.05
    draws: int = 100_000
    tau_in_doe: bool = False
    student_t: bool = False
    drift: DriftModel = "random"
    ignore_transfer: bool = False
    degree: int = 2
    curve_scale: CurveScale = "linear"
    lab_correlation: float | None = None  # None where it is not stated, which counts as 0
    linked_to: str | None = None
    linking_labs: tuple[str, ...] | None = None
    link_scale: LinkScale = "absolute"
    median_uncertainty: MedianUncertainty = "normal"
    prior: Prior = "flat"
    u_ref: float | None = None  # as published for this point; it replaces any other
