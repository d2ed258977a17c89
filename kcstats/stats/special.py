"""`scipy.special`, imported on first use.

The tables' declarations follow from those of the criteria, so `kcstats query` imports these too. It should
not wait for scipy.
"""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):  # the import system's own questions
        raise AttributeError(name)
    import scipy.special

    return getattr(scipy.special, name)
