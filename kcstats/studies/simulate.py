"""The simulator. It writes a synthetic archive with a known truth, as ordinary input files."""

import json
import re
from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr, stdtrit

from kcstats.base.errors import InputError
from kcstats.base.progress import tracked
from kcstats.config.simulation import LinkRecipe, Simulation
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.store.files import storage_errors
from kcstats.studies.link_recipes import Linked, linked

col = pl.col

# These are the quantities, each with the unit of its set points. The values are errors in %, as in flow.
_QUANTITIES = (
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
_SET_POINTS = np.array([10, 16, 25, 40, 65, 100, 160, 250, 400, 650, 1000, 1600])
_CLAIMING_SHARE = 0.78  # This share of a comparison's labs has a claim.
# These shares of the claims find their comparison by a table of links, or by quantity. The rest name it.
_LINKED_SHARE = 0.10
_BY_QUANTITY_SHARE = 0.01
_SIMULATED_FILE = re.compile(
    r"SYN-(\d+(-parent)?(\.toml|(\.truth|\.references|\.correlations)?\.csv)|register\.(cmcs|links)\.csv)"
)
_TRUTH_COLUMNS = ("true_value", "bias", "true_u")
_POSSIBLE_PARENTS = 4  # A child is linked to one of the latest comparisons, which keeps families small.


@dataclass(frozen=True)
class _Design:
    """Who measures what in one synthetic comparison."""

    name: str
    quantity: int  # Its place in `_QUANTITIES`.
    labs: Ints  # Their places in the pool.
    set_points: Ints
    n_meters: int
    n_conditions: int
    parent: "_Design | None" = None
    recipe: LinkRecipe = "least_squares"  # of its link
    in_loops: bool = False
    is_star: bool = False  # Its first lab is then the pilot.
    traits: dict[int, Floats] = field(default_factory=dict)  # Each lab's flaws, which a whole family shares.

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of meters, conditions, set points and labs."""
        return self.n_meters, self.n_conditions, len(self.set_points), len(self.labs)

    @property
    def measures_everywhere(self) -> Bools:
        """Whether each lab misses no point. These labs let every point be evaluated and linked."""
        first_two = np.arange(len(self.labs)) < 2
        return first_two if self.parent is None else first_two | np.isin(self.labs, self.parent.labs)


@dataclass(frozen=True)
class _Comparison:
    """One synthetic comparison, with the claims that rest on it."""

    design: _Design
    table: pl.DataFrame  # The results, with their truth.
    claims: list[dict[str, Any]]

    @property
    def may_be_parent(self) -> bool:
        """Whether a later comparison may be linked to this one, which then must be as its design says."""
        design = self.design
        return (
            "u_common" not in self.table.columns and not design.is_star and design.recipe == "least_squares"
        )


@dataclass(frozen=True)
class _Labs:
    """What each lab of a comparison states, and what is true of it."""

    u_base: Floats
    u_repeat: Floats
    u_common: Floats
    bias: Floats
    true_base: Floats
    kept_error: Floats  # The error that persists, in its own standard deviations.


class _Simulator:
    """Draws one comparison. `pool` holds the u_base of each lab for each quantity.

    The order of the draws from `_random` decides which files a seed gives. Persistence, loops and links take
    their draws from `_extra`, so that turning them off changes nothing else.
    """

    def __init__(self, pool: Floats, settings: Simulation, seed: int, number: int) -> None:
        self._pool = pool
        self._settings = settings
        self._name = f"SYN-{number:04}"
        self._random = np.random.default_rng([seed, number])
        self._extra = np.random.default_rng([seed, number, 1])
        self._recipes = np.random.default_rng([seed, number, 2])

    def comparison(self, possible_parents: list[_Design]) -> _Comparison:
        """Return the comparison. It may be linked to one of the possible parents."""
        design = self._in_family(self._design(), possible_parents)
        u_base = self._pool[design.labs, design.quantity]
        repeatability = self._random.uniform(0.05, 0.4, len(u_base))
        if self._settings.repeatability is not None:
            repeatability[:] = self._settings.repeatability
        u_repeat = np.round(u_base * repeatability, 6)
        share_of_max = 160 ** -self._random.random(design.n_meters)  # It is log-uniform from 1/160 to 1.
        u_ts = np.round(np.median(u_base) * self._settings.max_ratio * share_of_max, 6)
        labs = self._labs(design, u_base, u_repeat)
        true_value = self._true_values(design)
        value = true_value + self._errors(design, labs, u_ts)
        measured = self._measured(design)

        meter, condition, point, lab = np.nonzero(measured)
        quantity, nominal_unit = _QUANTITIES[design.quantity]
        columns = {
            "artefact": pl.Series(["meter 1", "meter 2", "meter 3"]).gather(meter),
            "condition": pl.Series(["low", "middle", "high"]).gather(condition),
            "point": design.set_points[point],
            "lab": pl.Series([_lab_name(number) for number in design.labs]).gather(lab),
            "value": np.round(value[measured], 7),
            "unit": "%",
            "u_base": u_base[lab],
            "u_repeat": u_repeat[lab],
            "u_ts": u_ts[meter],
            "u_common": labs.u_common[lab],
            "quantity": f"synthetic {quantity}",
            "nominal_unit": nominal_unit,
            "true_value": true_value[measured],
            "bias": np.round(labs.bias, 9)[lab],
            "true_u": np.sqrt(labs.true_base**2 + u_repeat**2)[lab],
        }
        if not labs.u_common.any():
            del columns["u_common"]
        claiming = np.flatnonzero(self._random.random(len(u_base)) < _CLAIMING_SHARE)
        claims = [self._claim(design, design.labs[index]) for index in np.intersect1d(claiming, lab)]
        table = pl.DataFrame(columns)
        return _Comparison(design, self._as_star(table, design, labs) if design.is_star else table, claims)

    def _design(self) -> _Design:
        """Return a design with a random quantity, labs, set points, meters and conditions."""
        random, settings = self._random, self._settings
        quantity = int(random.integers(len(_QUANTITIES)))
        n_labs = random.integers(settings.min_labs, settings.max_labs + 1)
        labs = np.sort(random.choice(settings.labs, n_labs, replace=False))
        n_set_points = random.integers(4, len(_SET_POINTS) + 1)
        first = random.integers(len(_SET_POINTS) - n_set_points + 1)
        set_points = _SET_POINTS[first : first + n_set_points]
        n_meters = int(random.integers(1, 4))
        n_conditions = int(random.integers(1, 4))
        return _Design(self._name, quantity, labs, set_points, n_meters, n_conditions)

    def _in_family(self, design: _Design, possible_parents: list[_Design]) -> _Design:
        """Return the design in loops, as a star, as a child of an earlier comparison, or as it is."""
        extra, settings = self._extra, self._settings
        chance = extra.random()
        if 1 - chance <= settings.loop_share:
            return replace(design, n_meters=max(design.n_meters, 2), in_loops=True)
        if settings.linked_share <= chance < settings.linked_share + settings.star_share:
            return replace(design, is_star=True)
        if chance >= settings.linked_share or not possible_parents:
            return design
        parent = possible_parents[extra.integers(len(possible_parents))]
        n_linking = min(settings.linking_labs, max(len(design.labs) - 1, 1))
        linking = extra.permutation(parent.labs)[:n_linking]
        newcomers = extra.permutation(np.setdiff1d(np.arange(settings.labs), parent.labs))
        labs = np.sort(np.concatenate([linking, newcomers[: len(design.labs) - len(linking)]]))
        recipe = settings.link_recipes[self._recipes.integers(len(settings.link_recipes))]
        n_meters = max(design.n_meters, 2) if recipe == "loops" else design.n_meters
        return replace(
            parent,
            name=design.name,
            labs=labs,
            n_meters=n_meters,
            parent=parent,
            recipe=recipe,
            in_loops=False,
        )

    def link(self, child: _Comparison, parent: _Comparison) -> Linked:
        """Return the input with which the child is linked by its recipe."""
        return linked(child.design.recipe, parent.table, child.table, self._recipes)

    def _labs(self, design: _Design, u_base: Floats, u_repeat: Floats) -> _Labs:
        """Return the labs with their flaws. A lab keeps its flaws throughout a family."""
        random, settings, n = self._random, self._settings, len(design.labs)
        drawn = np.column_stack([*draw_flaws(random, settings, n), self._extra.normal(size=n)])
        for lab, own in zip(design.labs, drawn, strict=True):
            design.traits.setdefault(lab, own)
        bias, understatement, kept_error = np.array([design.traits[lab] for lab in design.labs]).T

        sharing = (random.random() < settings.shared_traceability_share) & (random.random(n) < 0.5)
        # Joint fits and links assume that the error of a shared source persists fully. Here it does not.
        shares_a_source = (
            sharing.sum() > 1 and design.parent is None and not (design.in_loops or design.is_star)
        )
        return _Labs(
            u_base,
            u_repeat,
            u_common=np.where(sharing & shares_a_source, np.round(0.6 * u_base.min(), 6), 0),
            bias=bias * u_base,
            true_base=understatement * u_base,
            kept_error=kept_error,
        )

    def _true_values(self, design: _Design) -> Floats:
        """Return the true errors of the meters, which are linear in the logarithm of the set point."""
        offset = self._random.normal(0, 0.3, (design.n_meters, 1, 1, 1))
        slope = self._random.normal(0, 0.1, (design.n_meters, design.n_conditions, 1, 1))
        curve = offset + slope * np.log(design.set_points / 100)[:, None]
        true_value: Floats = np.broadcast_to(curve, design.shape).round(6)
        return true_value

    def _errors(self, design: _Design, labs: _Labs, u_ts: Floats) -> Floats:
        """Return the error of each result.

        A lab keeps a part of its error throughout a comparison and its family. `persistence` sets that part
        in the way that `lab_correlation` assumes. So the covariance that a joint fit or a link uses is the
        true one.
        """
        share = self._settings.persistence
        persistent = np.minimum(share * (labs.true_base**2 + labs.u_repeat**2), labs.true_base**2)
        own_persistent = persistent - share * labs.u_common**2
        unshared = labs.true_base**2 - labs.u_common**2 + labs.u_repeat**2 + u_ts[:, None, None, None] ** 2
        fresh = np.sqrt(unshared - own_persistent) * self._random.normal(size=design.shape)
        of_source = np.sqrt(1 - share) * self._random.normal(size=(*design.shape[:3], 1))
        of_source += np.sqrt(share) * self._extra.normal()
        kept = np.sqrt(own_persistent) * labs.kept_error
        errors: Floats = labs.bias + fresh + labs.u_common * of_source + kept
        if self._settings.tail_dof is not None:
            size = np.sqrt(unshared + labs.u_common**2)
            errors = labs.bias + size * with_heavy_tails((errors - labs.bias) / size, self._settings.tail_dof)
        return errors

    def _as_star(self, table: pl.DataFrame, design: _Design, labs: _Labs) -> pl.DataFrame:
        """Return the table with each lab on meters of its own, which the pilot measures before and after.

        The values are drawn anew, because a lab's standard errs alike on all its meters. The truth becomes
        that of each lab's mean difference from the pilot.
        """
        names = [_lab_name(number) for number in design.labs]
        own = table.filter(col("lab") != names[0]).with_columns(
            artefact=pl.format("{} of {}", "artefact", "lab")
        )
        of_pilot = own.with_columns(lab=pl.lit(names[0]))
        visits = {"before": of_pilot, "": own, "after": of_pilot}
        readings = pl.concat(rows.with_columns(entry=pl.lit(entry)) for entry, rows in visits.items())
        lab = readings["lab"].cast(pl.Enum(names)).to_physical().to_numpy()

        def draw_for_each(*keys: str) -> Floats:
            """Return a standard normal number for each reading. Readings with the same keys share one."""
            group = readings.select(pl.struct(keys).rank("dense")).to_series().to_numpy()
            draws: Floats = self._extra.normal(size=group.max() + 1)[group]
            return draws

        share, result = self._settings.persistence, ("condition", "point", "lab")
        error = np.sqrt(share) * labs.kept_error[lab] + np.sqrt(1 - share) * draw_for_each(*result)
        readings = readings.with_columns(
            u_base=labs.u_base[lab],
            u_repeat=labs.u_repeat[lab],
            bias=np.round(labs.bias, 9)[lab],
            true_base=labs.true_base[lab],
            error=labs.bias[lab] + labs.true_base[lab] * error,
            offset=0.3 * draw_for_each("artefact"),
            noise=self._extra.normal(size=len(lab)),
        )
        noise = col("noise") * (col("u_repeat") ** 2 + col("u_ts") ** 2).sqrt()
        return readings.with_columns(
            value=(col("true_value") + col("offset") + col("error") + noise).round(7),
            true_value=-col("error").filter(col("lab") == names[0]).first().over("condition", "point"),
            true_u=(col("true_base") ** 2 + col("u_repeat") ** 2 / pl.len().over(result)).sqrt(),
        ).select(*table.columns, "entry")

    def _measured(self, design: _Design) -> Bools:
        """Return whether each lab has a result at each point."""
        measured = self._random.random(design.shape) >= self._settings.missing_share
        if design.in_loops:
            meter, _, _, lab = np.indices(design.shape)
            measured &= lab % design.n_meters == meter
        return measured | design.measures_everywhere

    def _claim(self, design: _Design, lab: int) -> dict[str, Any]:
        """Return a lab's claim of twice its u_base. It finds its comparison in one of three ways."""
        route = self._random.random()
        quantity, nominal_unit = _QUANTITIES[design.quantity]
        return {
            "cmc_id": f"{design.name}-CMC-{lab + 1:03}",
            "lab": _lab_name(lab),
            "claim": float(COVERAGE_FACTOR * self._pool[lab, design.quantity]),
            "k": COVERAGE_FACTOR,
            "claim_unit": "%",
            "comparison": design.name if route >= _LINKED_SHARE + _BY_QUANTITY_SHARE else None,
            "linked": design.name if route < _LINKED_SHARE else None,
            "quantity": f"synthetic {quantity}",
            "range_min": int(design.set_points[0]),
            "range_max": int(design.set_points[-1]),
            "range_unit": nominal_unit,
        }


def draw_flaws(random: np.random.Generator, settings: Simulation, n_labs: int) -> tuple[Floats, Floats]:
    """Return each lab's bias in units of its u_base, and its true u_base over the stated one."""
    chance = random.random(n_labs)  # A low number makes a lab biased, and a high one makes it understate.
    sign = random.choice([-1, 1], n_labs)
    bias = np.where(chance < settings.biased_share, sign * settings.bias, 0)
    understatement = np.where(1 - chance <= settings.understating_share, settings.understatement, 1)
    return bias, understatement


def with_heavy_tails(normal: Floats, dof: float | None) -> Floats:
    """Return standard normal errors as the same quantiles of Student's t. Without `dof`, they stay normal.

    This keeps the order of the errors. So an error that persists, or that labs share, still does so.
    """
    if dof is None:
        return normal
    heavy: Floats = np.copysign(stdtrit(dof, ndtr(-np.abs(normal))), normal)
    return heavy


def _lab_name(place: int) -> str:
    return f"SYN-LAB-{place + 1:03}"


@dataclass(frozen=True)
class Simulated:
    """How much a simulation wrote."""

    comparisons: int
    results: int
    claims: int


@dataclass(frozen=True)
class _Files:
    """What is written for one comparison."""

    name: str
    table: pl.DataFrame
    manifest: dict[str, Any]


def simulate(folder: Path, settings: Simulation, seed: int) -> Simulated:
    """Write a synthetic archive into the folder, in place of any earlier one.

    Each comparison has its own stream of random numbers, so a smaller archive is the start of a larger one.
    Only the manifest of a parent changes later: it gains `lab_correlation`.
    """
    with storage_errors(folder):
        clear_folder(folder)
        pool = _pool(settings.labs, seed)
        parents: deque[_Comparison] = deque(maxlen=_POSSIBLE_PARENTS)
        n_comparisons = n_results = 0
        claims = []
        manifests = {}
        for number in tracked(range(1, settings.comparisons + 1), settings.comparisons, "Simulating"):
            simulator = _Simulator(pool, settings, seed, number)
            made = simulator.comparison([parent.design for parent in parents])
            about = {"title": f"Synthetic comparison {number}, seed {seed}", "synthetic": True}
            manifests[made.design.name] = about | _declared(made.design, settings)
            files = [_Files(made.design.name, made.table, manifests[made.design.name])]
            for parent in parents:
                if parent.design is made.design.parent:
                    files = _with_link(files[0], simulator.link(made, parent))
                    if len(files) == 1:
                        # A comparison uses lab_correlation only once it has a child.
                        stated = manifests[parent.design.name] | {"lab_correlation": settings.persistence}
                        _write_manifest(folder, parent.design.name, stated)
            for each in files:
                _write_comparison(folder, each)
            if made.may_be_parent:
                parents.append(made)
            n_comparisons += len(files)
            n_results += sum(each.table.height for each in files)
            claims += made.claims
        _write_register(folder, claims)
    return Simulated(n_comparisons, n_results, len(claims))


def clear_folder(folder: Path) -> None:
    """Remove an earlier simulation from the folder. Refuse a folder that holds any other files."""
    folder.mkdir(parents=True, exist_ok=True)
    present = [path for path in folder.iterdir() if not path.name.startswith(".")]
    foreign = [path.name for path in present if not _SIMULATED_FILE.fullmatch(path.name)]
    if foreign:
        raise InputError(
            f"{folder} holds other files, such as {foreign[0]}. "
            "Name an empty folder, so that real and synthetic data never mix."
        )
    for path in present:
        path.unlink()


def _pool(n_labs: int, seed: int) -> Floats:
    """Return the u_base of each lab for each quantity. A good lab tends to be good at all quantities."""
    random = np.random.default_rng([seed, 0])
    quality = random.lognormal(0, 0.35, (n_labs, 1)) * random.lognormal(0, 0.2, (n_labs, len(_QUANTITIES)))
    return np.round(quality * random.uniform(0.02, 0.15, len(_QUANTITIES)), 5)


def _declared(design: _Design, settings: Simulation) -> dict[str, Any]:
    """Return the keys by which a manifest declares this design."""
    declared: dict[str, Any] = {}
    if design.is_star:
        declared["against"] = _lab_name(design.labs[0])
    if design.parent:
        declared["linked_to"] = design.parent.name
    if design.in_loops:
        declared["reference"] = "joint"
    if design.parent or design.in_loops:
        declared["lab_correlation"] = settings.persistence
    return declared


def _with_link(child: _Files, link: Linked) -> list[_Files]:
    """Return the files of a child under its recipe, and those of its parent's copy if the recipe has one."""
    child = _Files(child.name, link.child, child.manifest | link.manifest)
    if link.parent is None:
        return [child]
    about = {"title": f"A copy of {child.manifest['linked_to']}", "synthetic": True}
    persistence = {"lab_correlation": child.manifest["lab_correlation"]}
    # Without a quantity, the copy is not taken as further evidence for the claims on the parent.
    table = link.parent.drop("quantity", strict=False)
    copy = _Files(f"{child.name}-parent", table, about | persistence | link.parent_manifest)
    return [replace(child, manifest=child.manifest | {"linked_to": copy.name}), copy]


def _write_comparison(folder: Path, files: _Files) -> None:
    """Write the results of a comparison, their truth and its manifest. A published table has no truth."""
    write_table(folder / f"{files.name}.csv", files.table.drop(_TRUTH_COLUMNS, strict=False))
    if "true_value" in files.table.columns:
        truth = files.table.select("artefact", "condition", "point", "lab", *_TRUTH_COLUMNS)
        if "against" in files.manifest:
            truth = truth.drop("artefact").unique(maintain_order=True)
        write_table(folder / f"{files.name}.truth.csv", truth)
    _write_manifest(folder, files.name, files.manifest)


def _write_manifest(folder: Path, name: str, manifest: dict[str, Any]) -> None:
    lines = [f"{key} = {_as_toml(value)}\n" for key, value in manifest.items()]
    (folder / f"{name}.toml").write_bytes("".join(lines).encode())


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = [f"{json.dumps(key)} = {json.dumps(each)}" for key, each in value.items()]
        return "{ " + ", ".join(pairs) + " }"
    return json.dumps(value)


def _write_register(folder: Path, claims: list[dict[str, Any]]) -> None:
    """Write the claims of all comparisons, and their table of links."""
    if claims:
        register = pl.DataFrame(claims, infer_schema_length=None)
        write_table(folder / "SYN-register.cmcs.csv", register.drop("linked"))
        write_table(
            folder / "SYN-register.links.csv", register.select("cmc_id", comparison="linked").drop_nulls()
        )


def write_table(path: Path, table: pl.DataFrame) -> None:
    """Write the table as CSV, unless it has no rows."""
    if table.height:
        path.write_bytes(table.write_csv().encode())
