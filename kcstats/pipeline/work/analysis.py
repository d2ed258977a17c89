"""The stages that turn a batch's validated tables into fits and verdicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcstats.analysis import batch
from kcstats.analysis import survey as before_fits
from kcstats.config.settings import Configuration
from kcstats.pipeline.work.made import Made, with_counts
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS
from kcstats.tables import inputs, outcomes
from kcstats.tables.frames import Frames, empty, table_in

NEEDS = {
    "survey": (*before_fits.NEEDED, inputs.REPEATS),
    "warn_of_scenarios": (inputs.UNUSED_OPTIONS,),
    "analyse": batch.NEEDED,
}


def survey(frames: Frames, configuration: dict[str, Any], other_names: Sequence[str]) -> Made:
    """Make the tables that belong to no single scenario: problems, and reproducibility."""
    found = before_fits.survey(frames, Configuration(**configuration), other_names)
    return with_counts(found | batch.analyse_repeats(frames))


def warn_of_scenarios(frames: Frames) -> Made:
    """Warn of each unused option of a scenario once, however many batches the archive has."""
    return with_counts({inputs.PROBLEMS.name: before_fits.scenario_problems(frames)})


def analyse(frames: Frames, configuration: dict[str, Any]) -> Made:
    """Make the tables of the configuration's only scenario, and count its verdicts for the summary."""
    (scenario,) = configuration["scenarios"]
    found = batch.analyse_scenario(frames, Configuration(**configuration), scenario)
    assessments = found.get(outcomes.ASSESSMENTS.name, empty(outcomes.ASSESSMENTS))
    is_current = (table_in(frames, inputs.RESULTS)["standing"] == inputs.CURRENT).to_numpy()
    verdicts = {}
    for criterion in CRITERIA:
        codes = assessments[criterion.outcome_column].to_numpy()[is_current]
        # The last verdict is `not_assessed`, and all higher codes are reasons for it.
        verdict = np.minimum(codes, len(VERDICTS) - 1)
        verdicts[criterion.name] = np.bincount(verdict, minlength=len(VERDICTS)).tolist()
    return Made(found, {"verdicts": verdicts})
