"""The section `[thresholds]`: one number for each criterion, and every number in the rules for claims."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import ConfigDict, Field, create_model

from kcstats.config.sections import Section
from kcstats.stats.criteria import BUILT_IN_CRITERIA, CRITERIA

_Share = Annotated[float, Field(ge=0, lt=1)]
_Probability = Annotated[float, Field(gt=0, lt=1)]
_Factor = Annotated[float, Field(ge=1)]


class _WithOwnCriteria(Section):
    """A section that may also hold the threshold of each criterion of the user's own."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[float, Field(strict=True)]] = Field(init=False)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *(criterion.threshold for criterion in CRITERIA if criterion.extension)]


if TYPE_CHECKING:
    _OfCriteria = _WithOwnCriteria
else:
    _fields: dict[str, Any] = {
        c.threshold: (float, Field(c.default, gt=0, lt=c.below if math.isfinite(c.below) else None))
        for c in BUILT_IN_CRITERIA
    }
    _OfCriteria = create_model("OfCriteria", __base__=_WithOwnCriteria, **_fields)


class Thresholds(_OfCriteria):
    """The thresholds of the criteria, and those for claims. docs/cmcs.md gives the rule of each."""

    # A claim at one result
    own_weight: Annotated[float, Field(gt=0, le=1)] = 0.8
    claim_margin: _Share = 0.05

    # Time
    supersede: bool = True
    supersede_years: Annotated[int, Field(ge=1, le=1000)] = 2
    span_margin: _Share = 0.05
    span_factor: _Factor = 2.0
    evidence_since: Annotated[int, Field(ge=1000, le=2999)] | None = None

    # A claim over all its results
    tolerated_share: _Share = 0.05
    tolerated_quantile: _Probability = 0.95
    persistent_errors: bool = True
    persistent_share: _Share = 0.5
    gross_risk: _Probability = 0.01
    few_results: Annotated[int, Field(ge=0, le=1_000_000)] = 4
    recent_years: Annotated[int, Field(ge=0, le=1000)] = 5

    # How much of the range was tested
    reach: _Factor = 10.0
    reach_share: Annotated[float, Field(ge=0, le=1)] = 0.5

    # The review
    stale_after: Annotated[int, Field(ge=0, le=1000)] = 15
