"""What the wider fits of a batch share: their input, and how they write into `Fitted`."""

import numpy as np
import polars as pl

from kcstats.analysis.families.kinship import Kinship
from kcstats.analysis.families.places import Places, labels_of
from kcstats.analysis.fitted import Fitted
from kcstats.analysis.model import Model
from kcstats.base.messages import Message
from kcstats.messages.analysis import NoReference
from kcstats.stats.families.deviations import Deviations
from kcstats.stats.families.errors import Errors, StatedPairs
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Consistency


class Scope:
    """One scenario's view of a batch. `included` is what the input includes, whatever a fit dropped."""

    def __init__(
        self, model: Model, kinship: Kinship, fitted: Fitted, included: Bools, covariances: pl.DataFrame
    ) -> None:
        self.model, self.batch, self.kinship = model, model.batch, kinship
        self.fitted, self.included = fitted, included
        self.places = Places(model.batch, kinship)
        self.errors = _errors(model, self.places, covariances)
        self.own_weight = np.full(len(included), np.nan)  # h_i, which corrections need
        self.weakened = np.zeros(len(self.batch.sizes), dtype=bool)  # points whose fit has lost results

    @property
    def sound(self) -> Bools:
        """The points that nothing has refused so far."""
        sound: Bools = self.fitted.points.outcome == 0
        return sound

    @property
    def assessed(self) -> Bools:
        """The points that have a reference value."""
        return self.sound & np.isfinite(self.fitted.points.x_ref + self.fitted.points.variance)

    def refuse(self, points: Ints | Bools, outcome: Outcome) -> None:
        """The first reason stands."""
        outcomes = self.fitted.points.outcome
        outcomes[points] = np.where(outcomes[points] == 0, outcome, outcomes[points])

    def weaken_groups(self, wanted: Bools, group: Ints) -> None:
        """Mark the wanted points that share a group with a refused one, whose results the fit will lack."""
        includes_any = np.bincount(self.batch.point_of, self.included) > 0
        self.weakened |= wanted & (np.bincount(group, wanted & ~self.sound & includes_any) > 0)[group]

    def blame(self, points: Ints, culprits: Ints) -> None:
        """Say which two results make each point's V impossible. `culprits` has a row for each point."""
        pairs, pair = np.unique(np.sort(culprits, axis=1), axis=0, return_inverse=True)
        labs = self.batch.results["lab"]
        for number, (i, j) in enumerate(pairs.tolist()):
            if self.places.lab[i] == self.places.lab[j]:
                details = NoReference.IMPOSSIBLE_LAB(lab=labs[i])
            else:
                details = NoReference.IMPOSSIBLE_PAIR(labs=[labs[i], labs[j]])
            self.fitted.points.outcome[points[pair == number]] = 0
            self.fitted.points.refuse(points[pair == number], Outcome.NOT_DEFINITE, details)

    def remark(self, points: Bools, remark: Message) -> None:
        """Add to the reason of those of the points that are sound."""
        self.fitted.points.remark(points, remark)

    def record_test(self, points: Ints, test: Consistency, chosen: Ints | slice = slice(None)) -> None:
        found = self.fitted.points
        found.chi2[points], found.p_value[points] = test.chi2[chosen], test.p_value[chosen]
        found.birge_ratio[points] = test.birge_ratio[chosen]

    def record_results(self, rows: Ints, found: Deviations, scale: Floats | float = 1.0) -> None:
        """`scale` led from the results' units to the one in which they were fitted."""
        results = self.fitted.results
        results.d[rows], results.variance[rows] = found.d / scale, found.variance / scale**2
        results.weight[rows], results.rest[rows] = found.weight, found.rest
        results.sigma2[rows] = found.variance / (scale * found.rest) ** 2
        results.ideal_sigma2[rows] = np.where(
            found.ideal_variance > 0, found.ideal_variance / (scale * found.rest) ** 2, np.nan
        )
        results.outcome[rows[found.alone]] = Outcome.ALONE
        self.own_weight[rows] = found.own_weight


def _errors(model: Model, places: Places, stated: pl.DataFrame) -> Errors:
    batch, kinship = model.batch, places.kinship
    source = places.comparison_of_row  # the blank source is one for each comparison
    if batch.states("common_source"):
        named = labels_of(batch.results["common_source"])
        is_blank = (named.number == 0) & (named.texts[0] == "")
        source = np.where(is_blank, source, len(kinship.names) + named.number)
    return Errors(
        variance=batch["u"] ** 2,
        base_variance=batch["u_base"] ** 2,
        random_variance=batch["u_random"] ** 2,
        transfer_variance=model.transfer_variance.copy(),
        common=np.nan_to_num(batch["u_common"]),
        drift=np.zeros(len(source)) if model.lever is None else model.lever,
        source=source,
        lab=places.lab,
        point=batch.point_of,
        generation=kinship.generation[places.comparison_of_row],
        lab_correlation=kinship.lab_correlation,
        pairs=StatedPairs(
            stated["row"].to_numpy().astype(np.intp),
            stated["other_row"].to_numpy().astype(np.intp),
            stated["covariance"].to_numpy(),
        ),
    )
