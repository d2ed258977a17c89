"""The functions of `scipy.special`, which is imported when one of them is first used.

The tables follow from the criteria, and the settings from the methods. So `kcstats query` and a run that has
nothing to compute import those, and they should not have to wait for scipy.
"""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):  # The import system asks for such names, and they must not load scipy.
        raise AttributeError(name)
    import scipy.special

    return getattr(scipy.special, name)
