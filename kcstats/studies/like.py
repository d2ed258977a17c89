"""Simulate an archive like a real one. Its designs are kept, and new values are drawn with a known truth.

Each real comparison is copied many times. A copy keeps the labs, points, uncertainties, correlations and
manifest. The true value of a point is the reference value of the real comparison.
"""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kcstats.base.errors import InputError
from kcstats.base.progress import say, tracked
from kcstats.config.sections import toml_lines
from kcstats.config.settings import Configuration, Scenario
from kcstats.config.simulation import Simulation
from kcstats.ingest.discover import discover
from kcstats.pipeline.build import Builder
from kcstats.stats.extensions import using
from kcstats.stats.points import Floats
from kcstats.store.files import storage_errors
from kcstats.store.memory import Memory
from kcstats.studies.simulate import Simulated, clear_folder, draw_flaws, with_heavy_tails, write_table
from kcstats.tables import inputs, outcomes
from kcstats.tables.declare import PLACE_KEY
from kcstats.tables.frames import Frames, table_in
from kcstats.tables.point_entries import selected_by
from kcstats.tables.studies import SIMULATED_LIKE

col = pl.col

_KEY = (*PLACE_KEY, "lab", "entry")
_KEPT_COLUMNS = (
    *("date", "unit", "u", "u_base", "u_ts", "u_random", "u_common", "common_source", "dof", "weight"),
    *("included", "status", "quantity", "analyte", "nominal", "nominal_unit", "abscissa"),
)
# A copy holds the results as they were evaluated: a star is reduced, and drift is a part of u_ts.
_APPLIED_OPTIONS = ("against", "against_scale", "drift")
_USED_SETTINGS = {"comparisons", "biased_share", "bias", "understating_share", "understatement"}
_USED_SETTINGS |= {"persistence", "tail_dof", "trials"}
_SMALLEST_RELATIVE_U = 1e-12  # Below this, a float cannot hold a value together with its error.


@dataclass(frozen=True)
class _Original:
    """One real comparison, and all that its copies keep."""

    name: str
    results: pl.DataFrame
    references: pl.DataFrame  # The given reference values, if it has any.
    correlations: pl.DataFrame  # The stated pairs, if it has any.
    mixing: list[tuple[pl.Series, Floats]]  # For each point with correlations: its rows, and √(their matrix).
    manifest: dict[str, Any]


def simulate_like(
    folder: Path, path: Path, configuration: Configuration, settings: Simulation, seed: int
) -> Simulated:
    """Write the same number of copies of each comparison under `path`, in place of an earlier simulation."""
    unused = sorted(settings.model_dump(exclude_defaults=True).keys() - _USED_SETTINGS)
    if unused:
        say(
            f"warning: --like keeps the real designs, so it does not use these settings: {', '.join(unused)}."
        )
    frames = _evaluate(path, configuration)
    results = _with_truth(frames)
    originals = [_original(own, frames) for own in results.partition_by("comparison")]
    n_labs = results["lab_number"].n_unique()
    n_copies = math.ceil(settings.comparisons / len(originals))
    with storage_errors(folder):
        clear_folder(folder)
        for copy in tracked(range(n_copies), n_copies, "Simulating"):
            random = np.random.default_rng([seed, copy])
            first = copy * len(originals) + 1
            names = {each.name: f"SYN-{number:04}" for number, each in enumerate(originals, first)}
            flaws = np.column_stack([*draw_flaws(random, settings, n_labs), random.normal(size=n_labs)])
            for original in originals:
                drawn = _draw(original, flaws, settings, random)
                _write_copy(folder, original, drawn, names, random)
    return Simulated(n_copies * len(originals), n_copies * results.height, claims=0)


def _evaluate(path: Path, configuration: Configuration) -> Frames:
    """Return the tables of the real comparisons, each evaluated as it declares."""
    as_declared = configuration.model_copy(update={"scenarios": {"declared": Scenario()}, "bilateral": False})
    memory = Memory()
    builder = Builder(memory, as_declared.resolved())
    # A manifest may name a user's own method, or the threshold of a user's own criterion.
    with using(configuration.extensions):
        builder.read_together(discover([path]))
        builder.analyse()
    read = inputs.RESULTS, inputs.COMPARISONS, inputs.COMPARISON_TAGS, inputs.GIVEN, inputs.COVARIANCES
    frames = memory.read(builder.keys(), *read, inputs.PROBLEMS, outcomes.ASSESSMENTS)
    remedy = f"`kcstats check {path}` says why."
    if table_in(frames, inputs.RESULTS).is_empty():
        raise InputError(f"{path} holds no results that can be read. {remedy}")
    if "error" in table_in(frames, inputs.PROBLEMS)["severity"]:
        say(f"warning: Some of the input was refused, and gets no copies. {remedy}")
    return frames


def _with_truth(frames: Frames) -> pl.DataFrame:
    """Return the real results with the columns of a copy, and with `true_value` and `lab_number`."""
    assessed = table_in(frames, outcomes.ASSESSMENTS).select("row", "d", "u_d", "u_ts_used")
    results = table_in(frames, inputs.RESULTS).join(assessed, on="row", maintain_order="left")
    reference = col("value") - col("d")
    true_value = pl.coalesce(reference.median(), col("value").median()).over("point_index")
    # Along a curve, each lab may have reached the set point a little differently.
    true_value = pl.when(col("abscissa").is_not_null()).then(reference).fill_null(true_value)
    is_too_precise = (col("u") < _SMALLEST_RELATIVE_U * col("value").abs()).any().over("comparison")
    # Each entry of a lab at a point gets flaws of its own. The latest entries share theirs.
    nth_entry = (
        pl.struct("latest", "date", "entry").rank("ordinal", descending=True).over("point_index", "lab_key")
    )
    results = results.with_columns(
        true_value=pl.when(is_too_precise).then(0.0).otherwise(true_value),
        u_ts=pl.coalesce("u_ts_used", "u_ts"),
        weight="pilot_weight",
        status=pl.when(col("standing").is_in([inputs.WITHDRAWN, inputs.OUTDATED])).then("standing"),
        date=pl.coalesce("date", col("year").cast(pl.String)),
        nth_entry=nth_entry,
    )
    # A lab keeps its flaws throughout a family, because a link relies on that.
    family = col("comparison").replace_strict(_first_of_family(frames))
    return results.with_columns(lab_number=pl.struct(family, "lab_key", "nth_entry").rank("dense") - 1)


def _first_of_family(frames: Frames) -> dict[str, str]:
    """Return, for each comparison, the one at which its chain of links ends."""
    declared = table_in(frames, inputs.COMPARISONS).select("comparison", "declared").iter_rows()
    first = {name: json.loads(options).get("linked_to", name) for name, options in declared}
    for _ in range(len(first).bit_length()):  # Each turn doubles the number of links that were followed.
        first = {name: first.get(parent, parent) for name, parent in first.items()}
    return first


def _original(results: pl.DataFrame, frames: Frames) -> _Original:
    """Return the comparison that has these results."""
    name = results["comparison"][0]
    points = results.unique("point_index", keep="first", maintain_order=True)
    given = table_in(frames, inputs.GIVEN)
    references = points.join(given, on="point_index", maintain_order="left")
    pairs = table_in(frames, inputs.COVARIANCES).filter(col("row").is_in(results["row"].implode()))
    others = results.select(other_row="row", other_lab="lab", other_entry="entry")
    correlations = pairs.join(results.select("row", *_KEY), on="row").join(others, on="other_row")
    correlations = correlations.sort("row", "other_row").select(
        *_KEY, "other_lab", "other_entry", "covariance"
    )
    mixing = _mixing(results, pairs)
    return _Original(name, results, references, correlations, mixing, _manifest(name, results, frames))


def _manifest(name: str, results: pl.DataFrame, frames: Frames) -> dict[str, Any]:
    """Return the manifest of a comparison's copies."""
    about = table_in(frames, inputs.COMPARISONS).row(by_predicate=col("comparison") == name, named=True)
    manifest = {
        key: value for key, value in json.loads(about["declared"]).items() if key not in _APPLIED_OPTIONS
    }
    entries = []
    for entry in manifest.pop("points", []):
        kept = {key: value for key, value in entry.items() if key not in ("comparison", *_APPLIED_OPTIONS)}
        # One manifest may describe several comparisons.
        if results.filter(selected_by(entry)).height and kept.keys() - set(PLACE_KEY):
            entries.append(kept)
    tags = table_in(frames, inputs.COMPARISON_TAGS).filter(comparison=name)
    return manifest | {
        "title": f"Synthetic comparison with the design of {name}",
        "synthetic": True,
        "anonymous": about["anonymous"],
        "tags": dict(tags.select("name", "value").iter_rows()) | {SIMULATED_LIKE: name},
        "thresholds": json.loads(about["thresholds"] or "null"),
        "points": entries or None,
    }


def _mixing(results: pl.DataFrame, pairs: pl.DataFrame) -> list[tuple[pl.Series, Floats]]:
    """Return, for each point with correlated results, their places and the root of their correlations."""
    is_correlated = (col("u_common") > 0) | col("row").is_in(pairs["row"].implode())
    results = results.with_row_index("place").filter(is_correlated.any().over("point_index"))
    mixing = []
    for point in results.partition_by("point_index"):
        common = point["u_common"].fill_null(0).to_numpy()
        source = point["common_source"].fill_null("").to_numpy()
        covariance = np.outer(common, common) * (source[:, None] == source)
        index = {row: place for place, row in enumerate(point["row"])}
        stated = pairs.filter(point_index=point["point_index"][0]).select("row", "other_row", "covariance")
        for row, other_row, value in stated.iter_rows():
            covariance[index[row], index[other_row]] = covariance[index[other_row], index[row]] = value
        u_x = np.hypot(point["u"].to_numpy(), point["u_ts"].fill_null(0).to_numpy())
        correlation = covariance / np.outer(u_x, u_x)
        np.fill_diagonal(correlation, 1)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        mixing.append((point["place"], vectors * np.sqrt(eigenvalues.clip(0)) @ vectors.T))
    return mixing


def _draw(
    original: _Original, flaws: Floats, settings: Simulation, random: np.random.Generator
) -> pl.DataFrame:
    """Return the results of one copy, with their truth.

    `flaws` has a row for each lab: its bias, its understatement, and the error that it keeps at all points.
    """
    results = original.results
    bias, understatement, kept_error = flaws[results["lab_number"].to_numpy()].T
    u, u_base, u_random = results.select("u", "u_base", "u_random").to_numpy().T
    true_u = np.sqrt(u**2 + (understatement**2 - 1) * u_base**2)
    true_u_x = np.hypot(true_u, results["u_ts"].fill_null(0).to_numpy())

    # A lab keeps as much of its error as a joint fit or a link would assume.
    correlation = original.manifest.get("lab_correlation", settings.persistence)
    kept_share = np.minimum(correlation, (u_base / u) ** 2)
    kept_share = np.where(np.isnan(u_random), kept_share, 1 - (u_random / u) ** 2)
    kept_share = (kept_share * (true_u / true_u_x) ** 2).clip(0, 1)
    errors = np.sqrt(kept_share) * kept_error + np.sqrt(1 - kept_share) * random.normal(size=len(u))
    for places, root in original.mixing:
        errors[places] = root @ errors[places]
    errors = true_u_x * with_heavy_tails(errors, settings.tail_dof)
    value = results["true_value"].to_numpy() + bias * u_base + errors
    return results.with_columns(value=value, bias=bias * u_base, true_u=true_u)


def _write_copy(
    folder: Path, original: _Original, drawn: pl.DataFrame, names: dict[str, str], random: np.random.Generator
) -> None:
    """Write one copy with its companion tables. `names` has the name of each comparison's copy."""
    manifest = dict(original.manifest)
    if "linked_to" in manifest:
        manifest["linked_to"] = names.get(manifest["linked_to"], manifest["linked_to"])
    references = original.references
    errors = random.normal(0, references["u_ref"].to_numpy())
    references = references.with_columns(x_ref=col("true_value") + errors)
    if manifest.get("reference") == "published" and references.height:
        drawn = _as_published(drawn, references, manifest.get("published_reference") == "weighted_mean")
        references = references.with_columns(x_ref=0.0)
    tables = {
        "": drawn.select(*_KEY, "value", *_KEPT_COLUMNS),
        ".truth": drawn.select(*_KEY, "true_value", "bias", "true_u"),
        ".references": references.select(*PLACE_KEY, "x_ref", "u_ref"),
        ".correlations": original.correlations,
    }
    name = names[original.name]
    for kind, table in tables.items():
        used = [column for column in table if not _is_blank(column)]
        write_table(folder / f"{name}{kind}.csv", pl.DataFrame(used))
    (folder / f"{name}.toml").write_bytes("".join(f"{line}\n" for line in toml_lines(manifest)).encode())


def _as_published(drawn: pl.DataFrame, references: pl.DataFrame, is_mean: bool) -> pl.DataFrame:
    """Return results with the labs' own uncertainties as a published table: D = value − x_ref, and u(D)."""
    x_ref = col("point_index").replace_strict(references["point_index"], references["x_ref"], default=0)
    if is_mean:
        weight = pl.when("included").then(1 / col("u_x") ** 2)
        x_ref = ((weight * col("value")).sum() / weight.sum()).fill_nan(0).over("point_index")
    return drawn.with_columns(value=col("value") - x_ref, u=pl.coalesce("u_d", "u"), u_base=None)


def _is_blank(column: pl.Series) -> bool:
    if column.dtype == pl.String:
        return not any(column)
    return column.null_count() == len(column)
