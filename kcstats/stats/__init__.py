"""Array functions: arrays in, frozen dataclasses out. Only the names exported here are public."""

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
from kcstats.stats.families.calls import FittedCurve, FittedReference
from kcstats.stats.families.group_arrays import curve_fit, joint_fit
from kcstats.stats.families.link_arrays import link_fit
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
