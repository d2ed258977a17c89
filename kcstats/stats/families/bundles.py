"""Forms that lean on a few reference values, gathered into small dense covariance matrices.

The labs of a link share the reference values of their parent's points. Writing those out for each lab would
multiply the work, so each bundle lists them once, after its own forms.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kcstats.stats.families.errors import Errors
from kcstats.stats.families.forms import Forms, form_of_term, runs, same_shapes, stacked
from kcstats.stats.points import Floats, Ints


@dataclass(frozen=True)
class BundleBlock:
    """Bundles of one shape."""

    bundles: Ints
    own: Ints  # (bundles, own forms)
    shares: Floats  # (bundles, own forms, references)
    covariance: Floats  # of the own forms and then the references


class Bundles:
    """`bundle` numbers the `own` forms, in order. `shares` says how much of each reference goes with each."""

    def __init__(self, own: Forms, bundle: Ints, shares: Forms, references: Forms, count: int) -> None:
        available, bundle_of_share = references.shape[0], bundle[form_of_term(shares)]
        keys, place = np.unique(bundle_of_share * available + shares.indices, return_inverse=True)
        bundle_of_reference, reference = np.divmod(keys, available)
        self.forms = stacked(own, references[reference])
        self.bundle = np.concatenate([bundle, bundle_of_reference])  # of each of `forms`
        self.n_own = np.bincount(bundle, minlength=count)
        self._n_references = np.bincount(bundle_of_reference, minlength=count)
        before = np.cumsum(self._n_references) - self._n_references
        self._first_own, self._first_reference = np.cumsum(self.n_own) - self.n_own, len(bundle) + before
        self._shares = sparse.csr_array(
            (shares.data, place - before[bundle_of_share], shares.indptr), shape=shares.shape
        )

    def blocks(self, errors: Errors, evaluated: Ints, wanted: Ints) -> Iterator[BundleBlock]:
        """The wanted bundles. `evaluated` is the comparison of every bundle."""
        loadings = errors.loadings(self.forms, evaluated[self.bundle])
        for some in same_shapes(self.n_own[wanted], self._n_references[wanted]):
            at = wanted[some]
            own = runs(self._first_own[at], self.n_own[at[0]])
            references = runs(self._first_reference[at], self._n_references[at[0]])
            shares = self._shares[own.ravel()][:, : references.shape[1]].toarray().reshape(*own.shape, -1)
            yield BundleBlock(at, own, shares, loadings.covariances(np.hstack([own, references])))
