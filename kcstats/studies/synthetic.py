"""One synthetic comparison: its design, its labs' flaws, and the results that follow.

A lab's error has a part that it keeps throughout a comparison and its family. `persistence` sets that part as
`lab_correlation` assumes it, so the covariance that a joint fit or a link uses is the true one.

The order of the draws from `random` fixes the files that a seed gives. Whatever persistence, loops and links
need is drawn from `extra`, so that turning them off leaves the rest as it is.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from kcstats.config.simulation import Simulation
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Bools, Floats, Ints

# Each quantity's set-point unit. The values are relative errors in %, as in flow comparisons.
QUANTITIES = (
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
_CLAIMING_SHARE = 0.78  # of the labs in a comparison
_LINKED_SHARE, _BY_QUANTITY_SHARE = 0.10, 0.01  # of the claims; the rest name their comparison
_BIAS, _UNDERSTATEMENT, _KEPT_ERROR = range(3)  # the places in a lab's traits


@dataclass(frozen=True)
class Design:
    name: str
    quantity: int  # its place in `QUANTITIES`
    labs: Ints  # their places in the pool
    set_points: Ints
    n_meters: int
    n_conditions: int
    parent: "Design | None" = None
    in_loops: bool = False
    traits: dict[int, Floats] = field(default_factory=dict)  # by lab; a whole family shares them

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.n_meters, self.n_conditions, len(self.set_points), len(self.labs)

    @property
    def measuring_all(self) -> Bools:
        """The labs that miss no point, so that every point can be evaluated, joined and linked."""
        first_two = np.arange(len(self.labs)) < 2
        return first_two if self.parent is None else first_two | np.isin(self.labs, self.parent.labs)


@dataclass(frozen=True)
class Drawn:
    design: Design
    table: pl.DataFrame  # the results, with their truth
    claims: list[dict[str, Any]]


@dataclass(frozen=True)
class _Labs:
    """What each lab of a comparison states, and what is true of it."""

    u_base: Floats
    u_repeat: Floats
    u_common: Floats
    bias: Floats
    true_base: Floats
    kept_error: Floats  # in standard deviations of the part that persists


class Simulator:
    """Draws one comparison. `pool` holds the u_base of each lab for each quantity."""

    def __init__(self, pool: Floats, settings: Simulation, seed: int, number: int) -> None:
        self._pool, self._settings, self._name = pool, settings, f"SYN-{number:04}"
        self._random = np.random.default_rng([seed, number])
        self._extra = np.random.default_rng([seed, number, 1])

    def comparison(self, possible_parents: list[Design]) -> Drawn:
        design = self._related(self._design(), possible_parents)
        u_base = self._pool[design.labs, design.quantity]
        u_repeat = np.round(u_base * self._random.uniform(0.05, 0.4, len(u_base)), 6)
        ratio_decay = 160 ** -self._random.random(design.n_meters)
        u_ts = np.round(np.median(u_base) * self._settings.max_ratio * ratio_decay, 6)
        labs = self._labs(design, u_base, u_repeat)
        true_value = self._true_values(design)
        value = true_value + self._errors(design, labs, u_ts)
        measured = self._measured(design)

        meter, condition, point, lab = np.nonzero(measured)
        quantity, nominal_unit = QUANTITIES[design.quantity]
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
            **({"u_common": labs.u_common[lab]} if labs.u_common.any() else {}),
            "quantity": f"synthetic {quantity}",
            "nominal_unit": nominal_unit,
            "true_value": true_value[measured],
            "bias": np.round(labs.bias, 9)[lab],
            "true_u": np.sqrt(labs.true_base**2 + u_repeat**2)[lab],
        }
        claiming = np.flatnonzero(self._random.random(len(u_base)) < _CLAIMING_SHARE)
        claims = [self._claim(design, design.labs[index]) for index in np.intersect1d(claiming, lab)]
        return Drawn(design, pl.DataFrame(columns), claims)

    def _design(self) -> Design:
        random, settings = self._random, self._settings
        quantity = int(random.integers(len(QUANTITIES)))
        n_labs = random.integers(settings.min_labs, settings.max_labs + 1)
        labs = np.sort(random.choice(settings.labs, n_labs, replace=False))
        n_set_points = random.integers(4, len(_SET_POINTS) + 1)
        first = random.integers(len(_SET_POINTS) - n_set_points + 1)
        n_meters, n_conditions = int(random.integers(1, 4)), int(random.integers(1, 4))
        return Design(self._name, quantity, labs, _SET_POINTS[first:][:n_set_points], n_meters, n_conditions)

    def _related(self, design: Design, possible_parents: list[Design]) -> Design:
        """The design as a child of an earlier comparison, in loops, or as it is."""
        extra, settings = self._extra, self._settings
        lot = extra.random()
        if 1 - lot <= settings.loop_share:
            return replace(design, n_meters=max(design.n_meters, 2), in_loops=True)
        if lot >= settings.linked_share or not possible_parents:
            return design
        parent = possible_parents[extra.integers(len(possible_parents))]
        n_linking = min(settings.linking_labs, max(len(design.labs) - 1, 1))
        linking = extra.permutation(parent.labs)[:n_linking]
        newcomers = extra.permutation(np.setdiff1d(np.arange(settings.labs), parent.labs))
        labs = np.sort(np.concatenate([linking, newcomers[: len(design.labs) - len(linking)]]))
        return replace(
            parent, name=design.name, labs=labs, n_meters=design.n_meters, parent=parent, in_loops=False
        )

    def _labs(self, design: Design, u_base: Floats, u_repeat: Floats) -> _Labs:
        random, settings, n = self._random, self._settings, len(design.labs)
        lot, sign = random.random(n), random.choice([-1, 1], n)
        drawn = np.empty((n, 3))
        drawn[:, _BIAS] = np.where(lot < settings.biased_share, sign * settings.bias, 0)
        drawn[:, _UNDERSTATEMENT] = np.where(
            1 - lot <= settings.understating_share, settings.understatement, 1
        )
        drawn[:, _KEPT_ERROR] = self._extra.normal(size=n)
        traits = np.array(
            [design.traits.setdefault(lab, own) for lab, own in zip(design.labs, drawn, strict=True)]
        )

        sharing = (random.random() < settings.shared_traceability_share) & (random.random(n) < 0.5)
        # Joint fits and links take a shared source to persist whole, which here it does not.
        shares_a_source = sharing.sum() > 1 and design.parent is None and not design.in_loops
        return _Labs(
            u_base,
            u_repeat,
            u_common=np.round(0.6 * u_base.min(), 6) * (sharing & shares_a_source),
            bias=traits[:, _BIAS] * u_base,
            true_base=traits[:, _UNDERSTATEMENT] * u_base,
            kept_error=traits[:, _KEPT_ERROR],
        )

    def _true_values(self, design: Design) -> Floats:
        offset = self._random.normal(0, 0.3, (design.n_meters, 1, 1, 1))
        slope = self._random.normal(0, 0.1, (design.n_meters, design.n_conditions, 1, 1))
        curve = offset + slope * np.log(design.set_points / 100)[:, None]
        true_value: Floats = np.broadcast_to(curve, design.shape).round(6)
        return true_value

    def _errors(self, design: Design, labs: _Labs, u_ts: Floats) -> Floats:
        share = self._settings.persistence
        persistent = np.minimum(share * (labs.true_base**2 + labs.u_repeat**2), labs.true_base**2)
        own_persistent = persistent - share * labs.u_common**2
        unshared = labs.true_base**2 - labs.u_common**2 + labs.u_repeat**2 + u_ts[:, None, None, None] ** 2
        fresh = np.sqrt(unshared - own_persistent) * self._random.normal(size=design.shape)
        of_source = np.sqrt(1 - share) * self._random.normal(size=(*design.shape[:3], 1))
        of_source += np.sqrt(share) * self._extra.normal()
        errors: Floats = (
            labs.bias + fresh + labs.u_common * of_source + np.sqrt(own_persistent) * labs.kept_error
        )
        return errors

    def _measured(self, design: Design) -> Bools:
        measured = self._random.random(design.shape) >= self._settings.missing_share
        if design.in_loops:
            meter, _, _, lab = np.indices(design.shape)
            measured &= lab % design.n_meters == meter
        return measured | design.measuring_all

    def _claim(self, design: Design, lab: int) -> dict[str, Any]:
        route = self._random.random()
        quantity, nominal_unit = QUANTITIES[design.quantity]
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


def _lab_name(place: int) -> str:
    return f"SYN-LAB-{place + 1:03}"
