"""The array functions. They take arrays and return frozen dataclasses. Only the names listed here are
public.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kcstats.stats.agreement import (
        conformance_probability,
        content_probability,
        qdc,
        qde,
        qde_approximation,
    )
    from kcstats.stats.arrays import (
        Bilateral,
        Equivalence,
        Reference,
        bilateral,
        consistency,
        correction_covariance,
        degrees_of_equivalence,
        en_total,
        reference_value,
    )
    from kcstats.stats.detection import power, power_loss
    from kcstats.stats.linear.arrays import FittedCurve, FittedReference, curve_fit, joint_fit, link_fit
    from kcstats.stats.outcomes import Outcome
    from kcstats.stats.planning import Plan, plan
    from kcstats.stats.reference import Consistency
    from kcstats.stats.transfer import Drift, Reproducibility, drift, reproducibility

__all__ = [
    "Bilateral",
    "Consistency",
    "Drift",
    "Equivalence",
    "FittedCurve",
    "FittedReference",
    "Outcome",
    "Plan",
    "Reference",
    "Reproducibility",
    "bilateral",
    "conformance_probability",
    "consistency",
    "content_probability",
    "correction_covariance",
    "curve_fit",
    "degrees_of_equivalence",
    "drift",
    "en_total",
    "joint_fit",
    "link_fit",
    "plan",
    "power",
    "power_loss",
    "qdc",
    "qde",
    "qde_approximation",
    "reference_value",
    "reproducibility",
]
_HOMES = (
    "agreement",
    "arrays",
    "detection",
    "linear.arrays",
    "outcomes",
    "planning",
    "reference",
    "transfer",
)


def __getattr__(name: str) -> Any:
    # The functions are imported late. Importing any module of this package runs this file, and most of
    # those modules should not wait for scipy.
    if name not in __all__:
        raise AttributeError(f"module 'kcstats.stats' has no attribute '{name}'")
    for home in _HOMES:
        module = vars(importlib.import_module(f"{__name__}.{home}"))
        globals().update({public: module[public] for public in __all__ if public in module})
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
