"""The functions of `scipy.special`, which is imported when one of them is first used.

`kcstats query` imports the criteria, because the declarations of the tables follow from them. That command
should not have to wait for scipy.
"""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):  # The import system asks for such names, and they must not load scipy.
        raise AttributeError(name)
    import scipy.special

    return getattr(scipy.special, name)
