"""From the register and the verdicts on results to the verdicts on claims."""

from collections.abc import Mapping

from kcstats.cmc import steps
from kcstats.pipeline.work.made import Made, with_counts
from kcstats.tables.frames import Frames

OF_THE_REGISTER = steps.REGISTER
NEEDS = {
    "register": steps.NEEDS[steps.compile_register],
    "match": steps.NEEDS[steps.match_claims],
    "miss": steps.NEEDS[steps.find_lost_evidence],
    "weigh": steps.NEEDS[steps.weigh_scenario],
    "judge": steps.NEEDS[steps.judge_scenario],
}


def register(frames: Frames) -> Made:
    """All batches' claims and links, put together."""
    return with_counts(steps.compile_register(frames))


def match(register: Frames, frames: Frames) -> Made:
    """Which of a batch's results may be evidence for which claim."""
    return with_counts(steps.match_claims(register, frames))


def miss(register: Frames, frames: Frames) -> Made:
    """The evidence that is missing from the archive, or was refused."""
    return with_counts(steps.find_lost_evidence(register, frames))


def weigh(register: Frames, frames: Frames, scenario: str, thresholds: Mapping[str, float]) -> Made:
    """Each claim at each of a batch's results that it covers."""
    return Made(steps.weigh_scenario(register, frames, scenario, thresholds))


def judge(register: Frames, frames: Frames, scenario: str, thresholds: Mapping[str, float]) -> Made:
    """Each claim's verdict over all its evidence."""
    return Made(steps.judge_scenario(register, frames, scenario, thresholds))
