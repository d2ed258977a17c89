"""A synthetic KCDB with known truth, written as ordinary input files."""

import re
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

_OURS = re.compile(r"SYN-(\d+(\.csv|\.truth\.csv|\.toml)|register\.(cmcs|links)\.csv)")
# Each quantity's set-point unit. The values are relative errors in %, as in flow comparisons.
_QUANTITIES = {
    f"synthetic {name}": unit
    for name, unit in (
        ("gas flow", "m3/h"),
        ("water flow", "L/min"),
        ("oil flow", "kg/s"),
        ("air speed", "m/s"),
        ("volume", "L"),
        ("pressure", "kPa"),
        ("force", "kN"),
        ("torque", "N m"),
        ("power", "W"),
        ("resistance", "ohm"),
    )
}
_SET_POINTS = np.array([10, 16, 25, 40, 65, 100, 160, 250, 400, 650, 1000, 1600])
_CLAIMING_SHARE = 0.78  # of the labs in a comparison
_LINKED_SHARE, _BY_QUANTITY_SHARE = 0.10, 0.01  # of the claims; the rest name their comparison


@dataclass(frozen=True)
class Simulated:
    comparisons: int
    results: int
    claims: int


def simulate(folder: Path, settings: Simulation, seed: int) -> Simulated:
    """Each comparison has a random stream of its own, so a smaller archive is the start of a larger one."""
    with storage_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        present = [path for path in folder.iterdir() if not path.name.startswith(".")]
        if foreign := [path.name for path in present if not _OURS.fullmatch(path.name)]:
            raise InputError(
                f"{folder} holds other files, such as {foreign[0]}. "
                "Name an empty folder, so that real and synthetic data never mix."
            )
        for path in present:
            path.unlink()
        random = np.random.default_rng([seed, 0])
        quality = random.lognormal(0, 0.35, (settings.labs, 1)) * random.lognormal(
            0, 0.2, (settings.labs, len(_QUANTITIES))
        )
        u_base = np.round(quality * random.uniform(0.02, 0.15, len(_QUANTITIES)), 5)
        n_results, claims = 0, []
        for number in tracked(range(1, settings.comparisons + 1), settings.comparisons, "Simulating"):
            name = f"SYN-{number:04}"
            table, its_claims = _comparison(name, u_base, settings, np.random.default_rng([seed, number]))
            truth = ["true_value", "bias", "true_u"]
            _write(folder / f"{name}.csv", table.drop(truth))
            _write(
                folder / f"{name}.truth.csv", table.select("artefact", "condition", "point", "lab", *truth)
            )
            title = f"Synthetic comparison {number}, seed {seed}"
            (folder / f"{name}.toml").write_bytes(f'title = "{title}"\nsynthetic = true\n'.encode())
            n_results += table.height
            claims += its_claims
        if claims:
            register = pl.DataFrame(claims, infer_schema_length=None)
            _write(folder / "SYN-register.cmcs.csv", register.drop("linked"))
            _write(
                folder / "SYN-register.links.csv", register.select("cmc_id", comparison="linked").drop_nulls()
            )
    return Simulated(settings.comparisons, n_results, len(claims))


def _write(path: Path, table: pl.DataFrame) -> None:
    if table.height:
        path.write_bytes(table.write_csv().encode())


def _comparison(
    name: str, pool: Floats, settings: Simulation, random: np.random.Generator
) -> tuple[pl.DataFrame, list[dict[str, Any]]]:
    which = random.integers(len(_QUANTITIES))
    quantity, nominal_unit = list(_QUANTITIES.items())[which]
    labs = np.sort(
        random.choice(settings.labs, random.integers(settings.min_labs, settings.max_labs + 1), replace=False)
    )
    names, u_base = np.array([f"SYN-LAB-{lab + 1:03}" for lab in labs]), pool[labs, which]
    n_set_points = random.integers(4, len(_SET_POINTS) + 1)
    set_points = _SET_POINTS[random.integers(len(_SET_POINTS) - n_set_points + 1) :][:n_set_points]
    shape = int(random.integers(1, 4)), int(random.integers(1, 4)), len(set_points), len(labs)
    meter, condition, point, lab = np.indices(shape)

    u_repeat = np.round(u_base * random.uniform(0.05, 0.4, len(labs)), 6)
    u_ts = np.round(np.median(u_base) * settings.max_ratio * 160 ** -random.random(shape[0]), 6)
    lot = random.random(len(labs))
    bias = np.where(
        lot < settings.biased_share, random.choice([-1, 1], len(labs)) * settings.bias * u_base, 0
    )
    true_base = u_base * np.where(1 - lot <= settings.understating_share, settings.understatement, 1)
    sharing = (random.random() < settings.shared_traceability_share) & (random.random(len(labs)) < 0.5)
    u_common = np.round(0.6 * u_base.min(), 6) * sharing if sharing.sum() > 1 else np.zeros(len(labs))

    curve = (
        random.normal(0, 0.3, (shape[0], 1, 1, 1))
        + random.normal(0, 0.1, (*shape[:2], 1, 1)) * np.log(set_points / 100)[:, None]
    )
    true_value = np.round(np.broadcast_to(curve, shape), 6)
    independent = np.sqrt(true_base**2 - u_common**2 + u_repeat**2 + u_ts[meter] ** 2)
    error = bias + independent * random.normal(size=shape) + u_common * random.normal(size=(*shape[:3], 1))
    # The first two labs measure everything, so that every point can be evaluated.
    kept = (random.random(shape) >= settings.missing_share) | (lab < 2)
    meter, condition, point, lab = meter[kept], condition[kept], point[kept], lab[kept]
    columns = {
        "artefact": pl.Series(["meter 1", "meter 2", "meter 3"]).gather(meter),
        "condition": pl.Series(["low", "middle", "high"]).gather(condition),
        "point": set_points[point],
        "lab": pl.Series(names).gather(lab),
        "value": np.round((true_value + error)[kept], 7),
        "unit": "%",
        "u_base": u_base[lab],
        "u_repeat": u_repeat[lab],
        "u_ts": u_ts[meter],
        **({"u_common": u_common[lab]} if u_common.any() else {}),
        "quantity": quantity,
        "nominal_unit": nominal_unit,
        "true_value": true_value[kept],
        "bias": np.round(bias, 9)[lab],
        "true_u": np.sqrt(true_base**2 + u_repeat**2)[lab],
    }
    claims = []
    for index in np.intersect1d(np.flatnonzero(random.random(len(labs)) < _CLAIMING_SHARE), lab):
        route = random.random()
        claims.append(
            {
                "cmc_id": f"{name}-CMC-{labs[index] + 1:03}",
                "lab": str(names[index]),
                "claim": float(2 * u_base[index]),
                "k": 2,
                "claim_unit": "%",
                "comparison": name if route >= _LINKED_SHARE + _BY_QUANTITY_SHARE else None,
                "linked": name if route < _LINKED_SHARE else None,
                "quantity": quantity,
                "range_min": int(set_points[0]),
                "range_max": int(set_points[-1]),
                "range_unit": nominal_unit,
            }
        )
    return pl.DataFrame(columns), claims
