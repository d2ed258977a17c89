"""One scenario on a batch: reference values, degrees of equivalence, verdicts and corrections."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from kcstats.analysis.model import Model
from kcstats.blocks import Block
from kcstats.frames import Frames, conform
from kcstats.options import CRITERIA, ON_THRESHOLD, Options, Outcome
from kcstats.stats import equivalence
from kcstats.stats.corrections import corrected
from kcstats.stats.criteria import Evidence, judge
from kcstats.stats.methods import METHODS, Given, with_reference_uncertainty
from kcstats.stats.points import Floats, Ints, Points, total
from kcstats.stats.probability import Mixture, half_width, mass_within
from kcstats.stats.reference import Fit, consistency_test, least_squares
from kcstats.tables import outcomes

DARK_NOTE = "tau > 0: u_ref holds the dark uncertainty, so this reference value can pass any discrepancy"
TIE_NOTE = "another subset of the same size is consistent too"


class Assessment:
    """Block by block, it fills flat arrays: by point in `at_points`, by result in `at_results`."""

    def __init__(
        self,
        model: Model,
        given: pl.DataFrame,
        thresholds: Mapping[str, float],
        include_all: bool,
        pairs: bool,
    ) -> None:
        self.model, self.layout, self.thresholds, self.with_pairs = model, model.layout, thresholds, pairs
        n_points, n_results = len(model.choice), len(model.variance)
        self.at_points: dict[str, Floats] = defaultdict(lambda: np.full(n_points, np.nan))
        self.at_results: dict[str, Floats] = defaultdict(lambda: np.full(n_results, np.nan))
        self.included = (
            np.ones(n_results, dtype=bool)
            if include_all
            else self.layout.results["included"].to_numpy().copy()
        )
        self.outcome = model.outcome.copy()
        self.corrected_pairs: list[pl.DataFrame] = []
        for name in ("x_ref", "u_ref"):
            self.at_points[f"given_{name}"][given["point_index"].to_numpy()] = given[name].to_numpy()
        stated = {
            name
            for name in ("pilot_weight", "u_random")
            if self.layout.results[name].null_count() < n_results
        }
        for number, options in enumerate(model.options):
            for block in self.layout.blocks(model.choice == number, model.sloped):
                self._evaluate(block, options, stated)

    def _given(self, block: Block, options: Options, points: Points, weighted: bool) -> Given:
        if options.reference == "given":
            return Given(
                self.at_points["given_x_ref"][block.points], self.at_points["given_u_ref"][block.points]
            )
        if options.reference == "lab":
            rows = self.layout.results.select("lab", "latest")[block.rows.ravel()]
            named = (rows["lab"].str.to_lowercase() == (options.reference_lab or "").lower()).to_numpy()
            # Of the lab's several entries, an included one before an excluded one, and then the latest.
            merit = named.reshape(block.rows.shape) * (
                1 + 2 * points.included + rows["latest"].to_numpy().reshape(block.rows.shape)
            )
            best = merit.shape[1] - 1 - merit[:, ::-1].argmax(axis=1)
            return Given(reference_result=(np.arange(merit.shape[1]) == best[:, None]) & (merit > 0))
        if options.reference == "monte_carlo_median":
            keys = self.layout.points.drop("point_index")[block.points].iter_rows()
            digests = b"".join(hashlib.sha256(json.dumps(key).encode()).digest()[:8] for key in keys)
            return Given(seeds=np.frombuffer(digests, dtype="<u8"))
        return Given(weights=self.layout["pilot_weight"][block.rows] if weighted else None)

    def _evaluate(self, block: Block, options: Options, stated: set[str]) -> None:
        own = self.model.own(block)
        points = self.model.whole(block, own).including(self.included[block.rows])
        given = self._given(block, options, points, "pilot_weight" in stated)
        by_method = METHODS[options.reference](points, options, given)
        points = points.including(by_method.included)
        fit = with_reference_uncertainty(by_method, points, options)
        is_mean = (
            options.reference in ("weighted_mean", "largest_consistent_subset")
            and options.cutoff is None
            and given.weights is None
        )
        test = consistency_test(points, by_method if is_mean else least_squares(points))
        self.outcome[block.points] = np.where(
            self.outcome[block.points] == 0, fit.outcome, self.outcome[block.points]
        )
        self.included[block.rows] = fit.included
        by_point = {
            "x_ref": fit.centre + fit.offset,
            "variance": fit.variance,
            "tau2": fit.tau2,
            "tied": fit.tied,
            "chi2": test.chi2,
            "p_value": test.p_value,
            "birge_ratio": test.birge_ratio,
        }
        d = equivalence.deviations(points, fit)
        variance = equivalence.deviation_variance(points, fit, tau_in_doe=options.tau_in_doe)
        by_result = {"weight": fit.weights, "rest": fit.remaining, "d": d, "variance": variance}
        if options.reference_uncertainty != "method":  # another u_ref does not make it a test
            by_result["alone"] = (equivalence.deviation_variance(points, by_method) == 0).astype(float)
        if not np.isnan(self.model.u_ts[block.rows]).all():
            fixed = by_method if options.reference in ("given", "lab") else None
            by_result["sigma2"] = equivalence.bias_scale(points, fixed)
            base_variance = self.layout["u_base"][block.rows] ** 2
            by_result["ideal_sigma2"] = equivalence.ideal_bias_scale(
                own.including(fit.included), base_variance, fixed
            )
        for name, values in by_point.items():
            if values is not None:
                self.at_points[name][block.points] = values
        for name, values in by_result.items():
            self.at_results[name][block.rows.T] = values.T
        if options.reference_uncertainty == "pool":
            self._against_pool(block, points, own, options.student_t)
        elif options.student_t:
            dof = equivalence.effective_dof(own, self.model.dof(block), fit, variance)
            self._demonstrate(block.rows, Mixture(*(v.reshape(-1, 1) for v in (d, np.sqrt(variance), dof))))
        if "u_random" in stated:
            self._correct(block, points, fit)

    def _against_pool(self, block: Block, points: Points, own: Points, student_t: bool) -> None:
        spread = own.variance**2 / self.model.dof(block)
        for rows, columns, pool in replace(points, covariance=None).compact(points.n > 0):
            dof = (spread[rows], spread[rows[:, None], columns]) if student_t else None
            self._demonstrate(
                block.rows[rows],
                equivalence.pooled_differences(pool, points.x[rows], points.variance[rows], dof),
            )

    def _demonstrate(self, rows: Ints, distribution: Mixture) -> None:
        """QDC and QDE where the deviation is not simply normal."""
        rows = rows.ravel()
        self.at_results["special"][rows] = 1
        self.at_results["qdc"][rows] = distribution.mass_within(2 * self.layout["u"][rows])
        for name, level in (("qde68", 0.68), ("qde95", 0.95), ("qdc_width", self.thresholds["qdc"])):
            self.at_results[name][rows] = distribution.half_width(level)

    def _correct(self, block: Block, points: Points, fit: Fit) -> None:
        random = self.layout["u_random"][block.rows] ** 2
        implied = total(fit.weights * points.times_covariance(fit.weights))
        reference = np.where(self.outcome[block.points] == 0, np.maximum(fit.variance, implied), np.nan)
        lever = None if self.model.lever is None else self.model.lever[block.rows]
        later = corrected(fit.weights, reference, random, self.model.transfer_variance[block.rows], lever)
        self.at_results["u_after"][block.rows] = np.sqrt(np.maximum(later.variance(), 0))
        if self.with_pairs:
            i, j = np.triu_indices(block.rows.shape[1], 1)
            both = ~np.isnan(random[:, i] + random[:, j])
            found = {
                "row": block.rows[:, i][both],
                "other_row": block.rows[:, j][both],
                "covariance": later.between(i, j)[both],
            }
            self.corrected_pairs.append(pl.DataFrame(found))

    def tables(self, **constants: Any) -> Frames:
        finite = np.isfinite(self.at_points["x_ref"] + self.at_points["variance"])
        self.outcome[(self.outcome == 0) & ~finite] = Outcome.NOT_FINITE
        for name in ("x_ref", "variance", "tau2"):
            self.at_points[name][self.outcome != 0] = np.nan
        assessments = conform(outcomes.ASSESSMENTS, self._assessments(), **constants)
        rows = self.layout.results["u_random"].is_not_null().arg_true()
        later = {
            "row": rows,
            "correction": 0 - assessments["d"].gather(rows),
            "u_after": self.at_results["u_after"][rows.to_numpy()],
        }
        return {
            outcomes.REFERENCE_VALUES.name: conform(
                outcomes.REFERENCE_VALUES, self._reference_values(), **constants
            ),
            outcomes.ASSESSMENTS.name: assessments,
            outcomes.CORRECTED.name: conform(outcomes.CORRECTED, later, **constants),
            outcomes.CORRECTED_PAIRS.name: conform(
                outcomes.CORRECTED_PAIRS, pl.concat(self.corrected_pairs or [pl.DataFrame()]), **constants
            ),
            outcomes.DRIFT.name: conform(outcomes.DRIFT, self.model.drift, **constants),
        }

    def _reference_values(self) -> pl.DataFrame:
        found, model = self.at_points, self.model
        alpha = np.array([options.alpha for options in model.options])[model.choice]
        frame = self.layout.points.with_columns(
            method=pl.Series([options.reference for options in model.options]).gather(model.choice),
            n_results=self.layout.sizes,
            n_included=np.bincount(self.layout.point_of, self.included).astype(np.int32),
            u_ref=np.sqrt(found["variance"]),
            tau=np.sqrt(found["tau2"]),
            consistent=pl.Series(found["p_value"]).fill_nan(None) >= pl.Series(alpha * (1 - ON_THRESHOLD)),
            subset_tied=pl.Series(found["tied"]).fill_nan(None) > 0,
            **{name: found[name] for name in ("x_ref", "chi2", "p_value", "birge_ratio")},
        )
        texts = pl.Series([outcome.reason or None for outcome in Outcome] + [DARK_NOTE, TIE_NOTE])
        note = np.select(
            [self.outcome != 0, found["tau2"] > 0, found["tied"] > 0],
            [self.outcome.astype(int), len(Outcome), len(Outcome) + 1],
            0,
        )
        return frame.with_columns(reason=texts.gather(note))

    def _assessments(self) -> dict[str, Any]:
        layout, found = self.layout, self.at_results
        outcome = self.outcome[layout.point_of]
        unassessed = np.flatnonzero(outcome)
        for name in ("weight", "rest", "d", "variance"):
            found[name][unassessed] = np.nan
        outcome[found["variance"] == 0] = Outcome.ALONE
        if "alone" in found:
            outcome[(found["alone"] == 1) & (outcome == 0)] = Outcome.ALONE
        outcome[found["variance"] < 0] = Outcome.NEGATIVE_VARIANCE
        d, u_d = found["d"], np.sqrt(found["variance"])
        special = np.flatnonzero(found["special"] == 1) if "special" in found else None

        def or_special(name: str, normal: Floats, at: Ints | None = None) -> Floats:
            if special is None:
                return normal
            rows = slice(None) if at is None else at
            return np.where(found["special"][rows] == 1, found[name][rows], normal)

        evidence = Evidence(
            outcome,
            d,
            u_d,
            u_ref=np.sqrt(self.at_points["variance"])[layout.point_of],
            u=layout["u"],
            u_base=layout["u_base"],
            u_ts=self.model.u_ts,
            u_x=np.sqrt(self.model.variance),
            sigma2=found["sigma2"],
            ideal_sigma2=found["ideal_sigma2"],
            qdc=or_special("qdc", mass_within(2 * layout["u"], d, u_d)),
            qdc_width=lambda level, at: or_special("qdc_width", half_width(level, d[at], u_d[at]), at),
        )
        columns: dict[str, Any] = {"row": np.arange(len(d)), "included": self.included, "d": d, "u_d": u_d}
        for criterion, (outcomes_, u_extra) in zip(
            CRITERIA, judge(evidence, self.thresholds).values(), strict=True
        ):
            columns |= {f"outcome_{criterion.suffix}": outcomes_, f"u_extra_{criterion.suffix}": u_extra}
        statistics = {
            name: getattr(evidence, name) for name in ("power_loss", "p_content", "p_conformance", "qdc")
        }
        statistics |= {
            name: or_special(name, half_width(level, d, u_d))
            for name, level in (("qde68", 0.68), ("qde95", 0.95))
        }
        untested = np.flatnonzero(outcome)
        for values in statistics.values():
            values[untested] = np.nan
        used = {"u_ts_used": evidence.u_ts, "u_x_used": evidence.u_x, "u_ref": evidence.u_ref}
        return columns | statistics | used | {name: found[name] for name in ("weight", "rest")}
