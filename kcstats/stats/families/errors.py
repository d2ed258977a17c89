"""The covariance V of results across points and comparisons.

A lab's error persists from one artefact, set point or comparison to the next. The persistent variance is
p² = u² − u_random² where that is stated, and else min(r·u², u_base²). With c = u_common and
q² = max(0, p² − c²), two results have the covariance q_i·q_j if they are of one lab, plus c_i·c_j if they
are of one source. A stated pair overrides both, and linear drift adds its share at each point.

Joint fits and curves take V as dense blocks. Links take it as loadings, which never form the matrix.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from kcstats.stats.families.forms import SUBTRACTED, Forms, Loadings, added, each_alone, form_of_term, summed
from kcstats.stats.points import Bools, Floats, Ints, outer, with_diagonal

_CANCELLED = 1e-4  # a variance below this share of its terms keeps fewer than twelve digits
_ROUNDING = 1e-24  # a variance below this share of its terms is 0 but for rounding
_NOTHING_OF_ITS_OWN = 1e-11  # a share of u² below which a result may be a mere copy of another


@dataclass(frozen=True)
class StatedPairs:
    """Covariances from a correlations table, each pair once."""

    first: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    second: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    covariance: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Variances:
    reference: Floats  # u_ref², of each reference
    difference: Floats  # u_d², of each form less its reference


@dataclass(frozen=True)
class Errors:
    """One entry for each result.

    A form has a column for each result, and then one for each point: an independent term of variance 1,
    which carries whatever of that point's u_ref² its weights do not explain.
    """

    variance: Floats  # u²
    base_variance: Floats
    random_variance: Floats  # NaN where none is stated
    transfer_variance: Floats
    common: Floats  # 0 where none is stated
    drift: Floats  # the result's share of the uncertainty of its point's slope
    source: Ints
    lab: Ints
    point: Ints
    generation: Ints  # of the result's comparison
    lab_correlation: Floats  # r, by the comparison being evaluated and the generation of its ancestor
    pairs: StatedPairs = field(default_factory=StatedPairs)

    @property
    def width(self) -> int:
        """The number of columns of a form."""
        return len(self.variance) + int(self.point[-1]) + 1

    def _fleeting_variance(self, rows: Ints, evaluated: Ints) -> Floats:
        """u² − q² − c²: what a result shares with no other."""
        r = self.lab_correlation.take(evaluated * self.lab_correlation.shape[1] + self.generation[rows])
        fleeting: Floats = (1 - r) * self.variance[rows]
        np.maximum(fleeting, self._least_fleeting[rows], out=fleeting)
        return np.minimum(fleeting, self._most_fleeting[rows], out=fleeting)

    @cached_property
    def _least_fleeting(self) -> Floats:
        """No more than u_base² persists. A stated u_random is both limits, so r does not act on it."""
        stated = self.random_variance
        return np.where(np.isnan(stated), self.variance - self.base_variance, stated)

    @cached_property
    def _most_fleeting(self) -> Floats:
        return np.fmin(self.random_variance, self._unshared_variance)

    @cached_property
    def _unshared_variance(self) -> Floats:
        return np.maximum(self.variance - self.common**2, 0)

    def _persistent(self, rows: Ints, fleeting_variance: Floats) -> Floats:
        """q: the uncertainty that a result shares with its lab's others."""
        return np.sqrt(self._unshared_variance[rows] - fleeting_variance)

    def own_covariance(self, rows: Ints, evaluated: Ints) -> Floats:
        """V without the transfer standard, for each row of `rows`, which ascends."""
        persistent = self._persistent(rows, self._fleeting_variance(rows, evaluated[:, None]))
        shared = outer(persistent) * alike(self.lab[rows])
        shared += outer(self.common[rows]) * alike(self.source[rows])
        if len(self.pairs.first):
            # From each end of a stated pair, look for its second result in the same block.
            keys = (np.arange(len(rows))[:, None] * self.width + rows).ravel()
            here, pair = self._pairs_of(rows.ravel())
            wanted = keys[here] - rows.ravel()[here] + self.pairs.second[pair]
            there = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            inside = (keys[there] == wanted) & (there != here)
            block, i = np.divmod(here[inside], rows.shape[1])
            j = there[inside] % rows.shape[1]
            shared[block, i, j] = shared[block, j, i] = self.pairs.covariance[pair[inside]]
        return with_diagonal(shared, self.variance[rows])

    def covariance(self, rows: Ints, own: Floats) -> Floats:
        """V, from `own_covariance`."""
        whole: Floats = own + outer(self.drift[rows]) * alike(self.point[rows])
        np.einsum("pii->pi", whole)[...] += self.transfer_variance[rows]
        return whole

    def ideal_scale(self, rows: Ints) -> Floats:
        """u_base/u, by which V₀ scales each row and column of the own covariance."""
        return np.sqrt(self.base_variance[rows] / self.variance[rows])

    @cached_property
    def fragile(self) -> Bools:
        """The results of which it takes two to make V singular, or worse."""
        least = np.minimum(self._most_fleeting, (1 - self.lab_correlation.max()) * self.variance)
        fragile: Bools = least + self.transfer_variance <= _NOTHING_OF_ITS_OWN * self.variance
        fragile[self.pairs.first] = fragile[self.pairs.second] = True
        return fragile

    def loadings(self, forms: Forms, evaluated: Ints, *, ideal: bool = False) -> Loadings:
        """The forms under V, or under V₀ if `ideal`. `evaluated` is the comparison of each form."""
        count, form = forms.shape[0], form_of_term(forms)
        of_result = np.flatnonzero(forms.indices < len(self.variance))
        form, rows, size = form[of_result], forms.indices[of_result], forms.data[of_result]
        if ideal:
            size = size * self.ideal_scale(rows)
        fleeting = self._fleeting_variance(rows, evaluated[form])
        persistent = self._persistent(rows, fleeting)

        own = forms.data.copy()
        own[of_result] = size * np.sqrt(fleeting if ideal else fleeting + self.transfer_variance[rows])
        kinds = {"own": sparse.csr_array((own, forms.indices, forms.indptr), shape=forms.shape)}
        shared = [("lab", self.lab, persistent), ("source", self.source, self.common[rows])]
        if not ideal:
            shared.append(("drift", self.point, self.drift[rows]))
        for kind, label, share in shared:
            if share.any():
                kinds[kind] = summed(form, label[rows], size * share, (count, label.max() + 1))

        if len(self.pairs.first):
            # A covariance Δ is that of a sum less that of a difference: 2ab = ((a + b)² − (a − b)²)/2.
            term, pair = self._pairs_of(rows)
            change = self._overridden(pair, evaluated[form[term]])
            root = size[term] * np.sqrt(np.abs(change) / 2)
            is_first = rows[term] == self.pairs.first[pair]
            for kind, sign in (("added", np.sign(change)), (SUBTRACTED, -np.sign(change))):
                signed = np.where(is_first, root, sign * root)
                kinds[kind] = summed(form[term], pair, signed, (count, len(self.pairs.first)))
        return Loadings(count, kinds)

    def variances(
        self, forms: Forms, references: Forms, chosen: Ints, evaluated: Ints, *, ideal: bool = False
    ) -> Variances:
        """Each form against its `chosen` reference. `evaluated` is the comparison of each reference."""
        ours = self.loadings(forms, evaluated[chosen], ideal=ideal)
        theirs = self.loadings(references, evaluated, ideal=ideal)
        terms = ours.variance + theirs.variance[chosen]
        variance = terms - 2 * ours.covariance_with(theirs, chosen)
        if len(close := cancelled(variance, terms)):
            written_out = added(forms[close], -references[chosen[close]])
            variance[close] = self.exact_variance(
                written_out, evaluated[chosen[close]], terms[close], ideal=ideal
            )
        return Variances(theirs.variance, variance)

    def exact_variance(
        self, differences: Forms, evaluated: Ints, terms: Floats, *, ideal: bool = False
    ) -> Floats:
        """Of differences that are written out. `terms` is the variance of their parts."""
        variance = self.loadings(differences, evaluated, ideal=ideal).variance
        return np.where(np.abs(variance) > _ROUNDING * terms, variance, 0)

    def _overridden(self, pair: Ints, evaluated: Ints) -> Floats:
        """What stating a pair adds to the covariance that it would have had."""
        i, j = self.pairs.first[pair], self.pairs.second[pair]
        q_i, q_j = (self._persistent(rows, self._fleeting_variance(rows, evaluated)) for rows in (i, j))
        of_lab: Floats = q_i * q_j * (self.lab[i] == self.lab[j])
        of_source: Floats = self.common[i] * self.common[j] * (self.source[i] == self.source[j])
        return self.pairs.covariance[pair] - of_lab - of_source

    def _pairs_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """Each stated pair of each of these results: the place in `rows`, and the pair."""
        found = self._pairs_by_result[rows]
        return form_of_term(found), found.indices

    @cached_property
    def _pairs_by_result(self) -> Forms:
        size = len(self.variance)
        return added(each_alone(self.pairs.first, size), each_alone(self.pairs.second, size)).T.tocsr()


def cancelled(variance: Floats, terms: Floats) -> Ints:
    """The places at which a variance is so small beside its terms that subtracting them lost its digits."""
    return np.flatnonzero(variance < _CANCELLED * terms)


def alike(labels: Ints) -> Bools:
    """For each row of labels, the square matrix of which two are equal."""
    equal: Bools = labels[:, :, None] == labels[:, None, :]
    return equal


def culprits(covariance: Floats) -> Ints:
    """For each matrix that is not positive definite, the two places whose covariance is most to blame."""
    correlation = covariance / outer(np.sqrt(np.einsum("pii->pi", covariance)))
    weakest = np.linalg.eigh(np.nan_to_num(correlation))[1][:, :, 0]
    blame = (correlation * outer(weakest)).reshape(len(covariance), covariance.shape[1] ** 2)
    return np.stack(np.divmod(blame.argmin(axis=1), covariance.shape[1]), axis=1)
