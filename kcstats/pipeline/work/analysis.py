"""From a batch's validated tables to its fits and verdicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcstats.analysis import batch
from kcstats.analysis.families.problems import family_problems
from kcstats.config.settings import Configuration
from kcstats.pipeline.work.made import Made, with_counts
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS
from kcstats.tables import inputs, outcomes
from kcstats.tables.frames import Frames, empty

NEEDS = {
    "survey": (inputs.RESULTS, inputs.COMPARISONS, inputs.COVARIANCES, inputs.REPEATS),
    "analyse": batch.NEEDED,
}


def survey(frames: Frames, configuration: dict[str, Any], other_names: Sequence[str]) -> Made:
    """What does not belong to any one scenario: the problems of families, and reproducibility."""
    problems = family_problems(frames, Configuration(**configuration), other_names)
    return with_counts(batch.analyse_repeats(frames) | {inputs.PROBLEMS.name: problems})


def analyse(frames: Frames, configuration: dict[str, Any]) -> Made:
    """The configuration's only scenario. The verdicts on current results are counted for the summary."""
    (scenario,) = configuration["scenarios"]
    found = batch.analyse_scenario(frames, Configuration(**configuration), scenario)
    assessed, last = found.get(outcomes.ASSESSMENTS.name, empty(outcomes.ASSESSMENTS)), len(VERDICTS) - 1
    is_current = (frames[inputs.RESULTS.name]["standing"] == inputs.CURRENT).to_numpy()
    verdicts = {
        c.name: np.bincount(
            np.minimum(assessed[c.outcome_column].to_numpy()[is_current], last), minlength=last + 1
        ).tolist()
        for c in CRITERIA
    }
    return Made(found, {"verdicts": verdicts})
