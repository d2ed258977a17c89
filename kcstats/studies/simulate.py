"""A synthetic KCDB with known truth, written as ordinary input files."""

import re
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kcstats.base.errors import InputError
from kcstats.base.progress import tracked
from kcstats.config.simulation import Simulation
from kcstats.stats.points import Floats
from kcstats.store.files import storage_errors
from kcstats.studies.synthetic import QUANTITIES, Design, Drawn, Simulator

_OURS = re.compile(r"SYN-(\d+(\.csv|\.truth\.csv|\.toml)|register\.(cmcs|links)\.csv)")
_TRUTH = ("true_value", "bias", "true_u")
_POSSIBLE_PARENTS = 4  # a child takes one of the latest comparisons, which keeps families small


@dataclass(frozen=True)
class Simulated:
    comparisons: int
    results: int
    claims: int


def simulate(folder: Path, settings: Simulation, seed: int) -> Simulated:
    """Each comparison has a random stream of its own, so a smaller archive is the start of a larger one."""
    with storage_errors(folder):
        _clear(folder)
        pool = _pool(settings.labs, seed)
        parents: deque[Design] = deque(maxlen=_POSSIBLE_PARENTS)
        n_results, claims = 0, []
        for number in tracked(range(1, settings.comparisons + 1), settings.comparisons, "Simulating"):
            made = Simulator(pool, settings, seed, number).comparison(list(parents))
            _write_comparison(folder, made, f"Synthetic comparison {number}, seed {seed}", settings)
            if "u_common" not in made.table.columns:
                parents.append(made.design)
            n_results += made.table.height
            claims += made.claims
        _write_register(folder, claims)
    return Simulated(settings.comparisons, n_results, len(claims))


def _clear(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    present = [path for path in folder.iterdir() if not path.name.startswith(".")]
    if foreign := [path.name for path in present if not _OURS.fullmatch(path.name)]:
        raise InputError(
            f"{folder} holds other files, such as {foreign[0]}. "
            "Name an empty folder, so that real and synthetic data never mix."
        )
    for path in present:
        path.unlink()


def _pool(n_labs: int, seed: int) -> Floats:
    """The u_base of each lab for each quantity. A good lab tends to be good at all of them."""
    random = np.random.default_rng([seed, 0])
    quality = random.lognormal(0, 0.35, (n_labs, 1)) * random.lognormal(0, 0.2, (n_labs, len(QUANTITIES)))
    return np.round(quality * random.uniform(0.02, 0.15, len(QUANTITIES)), 5)


def _write_comparison(folder: Path, made: Drawn, title: str, settings: Simulation) -> None:
    design = made.design
    _write(folder / f"{design.name}.csv", made.table.drop(_TRUTH))
    truth = made.table.select("artefact", "condition", "point", "lab", *_TRUTH)
    _write(folder / f"{design.name}.truth.csv", truth)
    manifest = f'title = "{title}"\nsynthetic = true\n'
    if design.parent:
        manifest += f'linked_to = "{design.parent.name}"\n'
    if design.in_loops:
        manifest += 'reference = "joint"\n'
    if design.parent or design.in_loops:
        manifest += f"lab_correlation = {settings.persistence}\n"
    (folder / f"{design.name}.toml").write_bytes(manifest.encode())


def _write_register(folder: Path, claims: list[dict[str, Any]]) -> None:
    if claims:
        register = pl.DataFrame(claims, infer_schema_length=None)
        _write(folder / "SYN-register.cmcs.csv", register.drop("linked"))
        _write(folder / "SYN-register.links.csv", register.select("cmc_id", comparison="linked").drop_nulls())


def _write(path: Path, table: pl.DataFrame) -> None:
    if table.height:
        path.write_bytes(table.write_csv().encode())
