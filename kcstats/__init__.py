"""Bulk re-analysis of key comparisons.

Public: the names below, `kcstats.stats` and `kcstats.figures`. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kcstats.base.errors import InputError, KcstatsError, WorkspaceError
from kcstats.base.version import __version__

if TYPE_CHECKING:
    from kcstats.evaluation import Evaluation, evaluate
    from kcstats.stats.extensions import criterion, reference_method

__all__ = [
    "Evaluation",
    "InputError",
    "KcstatsError",
    "WorkspaceError",
    "__version__",
    "criterion",
    "evaluate",
    "reference_method",
]


def __getattr__(name: str) -> Any:
    # Late, so that `kcstats --help` and `kcstats query` do not wait for polars and scipy.
    if name in ("Evaluation", "evaluate"):
        return getattr(importlib.import_module("kcstats.evaluation"), name)
    if name in ("criterion", "reference_method"):
        return getattr(importlib.import_module("kcstats.stats.extensions"), name)
    if name in ("figures", "stats"):
        return importlib.import_module(f"kcstats.{name}")
    raise AttributeError(f"module 'kcstats' has no attribute '{name}'")
