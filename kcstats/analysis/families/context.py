"""What the joint fits, curves and links of one batch share: their input, and a place for their findings."""

from dataclasses import replace

import numpy as np

from kcstats.analysis.families.matching import Matching
from kcstats.analysis.fitted import Fitted
from kcstats.analysis.model import Model
from kcstats.messages.analysis import NoReference
from kcstats.stats.linear.covariance import Persistence
from kcstats.stats.linear.fit import Deviations
from kcstats.stats.linear.indexing import any_by
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Ints
from kcstats.stats.reference import Outcomes


class Context:
    """One batch under one scenario, while its groups and links are fitted.

    Attributes:
        included: Whether the input includes each result, whatever the fit of its point has left out.
        has_included: Whether the input includes any result at each point.
        errors: The errors of the results, followed by one independent term for each point.
        own_weight: Each result's weight h_i in its own reference value, which the corrections need.
        weakened: Whether each point's reference value rests on fewer results than it should.
    """

    def __init__(self, model: Model, matching: Matching, fitted: Fitted) -> None:
        self.model, self.matching, self.fitted = model, matching, fitted
        self.batch = model.batch
        self.tree = matching.tree
        self.included = matching.included
        self.points, self.results = fitted.points, fitted.results
        self.has_included = any_by(self.batch.point_of, self.included)
        n_points = len(self.batch.sizes)
        persistence = Persistence(
            lab=matching.lab,
            base_variance=self.batch["u_base"] ** 2,
            random_variance=self.batch["u_random"] ** 2,
            generation=self.tree.generation[matching.comparison],
            lab_correlation=self.tree.lab_correlation,
        )
        self.errors = replace(model.errors, persistence=persistence).with_independent_terms(n_points)
        self.own_weight = np.full(len(self.included), np.nan)
        self.weakened = np.zeros(n_points, dtype=bool)

    def refuse_each(self, points: Ints, outcomes: Outcomes) -> None:
        """Refuse each of the points whose entry in `outcomes` is not 0."""
        for outcome in np.unique(outcomes[outcomes != 0]):
            self.points.refuse(points[outcomes == outcome], Outcome(outcome))

    def refuse_impossible(self, points: Ints, pairs: Ints) -> None:
        """Refuse the points of blocks whose V is not positive definite.

        Both arguments have a row for each block: its point or points, and the two results to blame.
        """
        names = self.batch.results["lab"]
        for its_points, (i, j) in zip(points, np.sort(pairs, axis=1).tolist(), strict=True):
            if self.matching.lab[i] == self.matching.lab[j]:
                reason = NoReference.IMPOSSIBLE_LAB(lab=names[i])
            else:
                reason = NoReference.IMPOSSIBLE_PAIR(labs=[names[i], names[j]])
            self.points.refuse(np.unique(its_points), Outcome.NOT_DEFINITE, reason)

    def record_results(self, rows: Ints, found: Deviations, scale: Floats | float = 1.0) -> None:
        """Store the deviations of these results. `scale` converted their units into that of the fit."""
        variance = found.variance / scale**2
        ideal_variance = np.where(found.ideal_variance > 0, found.ideal_variance / scale**2, np.nan)
        self.results.d[rows] = found.d / scale
        self.results.variance[rows] = variance
        self.results.weight[rows] = found.weight
        self.results.rest[rows] = found.rest
        self.results.sigma2[rows] = variance / found.rest**2
        self.results.ideal_sigma2[rows] = ideal_variance / found.rest**2
        self.results.outcome[rows] = np.where(found.alone, Outcome.ALONE, 0)
        self.own_weight[rows] = found.own_weight
