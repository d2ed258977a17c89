"""The `[thresholds]`: one for each criterion, and those of the rule for claims."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, create_model

from kcstats.config.sections import Section
from kcstats.stats.criteria import CRITERIA

if TYPE_CHECKING:
    _OfCriteria = Section
else:
    _fields: dict[str, Any] = {
        c.threshold: (float, Field(c.default, gt=0, lt=c.below if math.isfinite(c.below) else None))
        for c in CRITERIA
    }
    _OfCriteria = create_model("OfCriteria", __base__=Section, **_fields)


class Thresholds(_OfCriteria):
    tolerated_share: Annotated[float, Field(ge=0, lt=1)] = 0.05
    persistent_errors: bool = True
