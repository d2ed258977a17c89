"""This package draws the figures of the reports with matplotlib, for notebooks and papers.

They are made without pyplot, so they leave no global state. Save one with `figure.savefig("name.pdf")`.
"""

from kcstats.figures.comparisons import (
    curves,
    drift,
    en_map,
    en_total,
    equivalence,
    family_graph,
    reference_curve,
    spectrum,
)
from kcstats.figures.studies import (
    consumer_risk,
    error_rates,
    power_curves,
    statistic_maps,
    threshold_sweep,
    verdict_maps,
    worst_cases,
)

__all__ = [
    "consumer_risk",
    "curves",
    "drift",
    "en_map",
    "en_total",
    "equivalence",
    "error_rates",
    "family_graph",
    "power_curves",
    "reference_curve",
    "spectrum",
    "statistic_maps",
    "threshold_sweep",
    "verdict_maps",
    "worst_cases",
]
