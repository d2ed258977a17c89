"""The stages and their order, declared once for `run`, `check` and `evaluate`.

A stage is a function of tables and settings. It is done once, or for each batch, or for each scenario,
or both, and each time makes one part. The part's key holds all that the function is given and all that
it runs on, and nothing else: see `build.Builder`.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kcstats.stats.criteria import CRITERIA
from kcstats.tables.declare import Table

Settings = dict[str, Any]


@dataclass(frozen=True)
class Context:
    """What a stage may take its settings from."""

    configuration: dict[str, Any]  # as `Configuration.resolved` gives it
    scenario: str | None = None
    other_names: tuple[str, ...] = ()  # the archive's comparisons, if the batch links to a missing one


@dataclass(frozen=True, eq=False)
class Stage:
    """The function `name` of a module of `pipeline.work`, which lists in NEEDS the tables that it reads."""

    name: str
    module: str
    after: tuple["Stage", ...] = ()  # whose parts it reads: those of its own batch and scenario
    per_batch: bool = False
    per_scenario: bool = False  # such a stage finds no problems, so `check` can do without it
    with_register: bool = False  # it is given the register too, and is left out if there is none
    only_with_input: bool = False  # it is left out if the tables that it reads are all empty
    settings: Callable[[Context], Settings] = lambda context: {}

    @property
    def source(self) -> str:
        """Its module, which is imported late: a run with nothing to read never loads the readers."""
        return f"kcstats.pipeline.work.{self.module}"

    @property
    def function(self) -> Callable[..., Any]:
        function: Callable[..., Any] = getattr(importlib.import_module(self.source), self.name)
        return function

    @property
    def needs(self) -> tuple[Table, ...]:
        return tuple(importlib.import_module(self.source).NEEDS[self.name])

    @property
    def register_needs(self) -> tuple[Table, ...]:
        return tuple(importlib.import_module(self.source).OF_THE_REGISTER)


@dataclass(frozen=True)
class Phase:
    """Stages that do not wait for each other. One worker does them all for a batch, and reads it once."""

    name: str
    doing: str
    stages: tuple[Stage, ...]


def _of_reading(context: Context) -> Settings:
    """Return the aliases and the scenarios' models of drift, on which the checks of a pilot table depend."""
    drifts = {scenario.get("drift") for scenario in context.configuration["scenarios"].values()}
    scenarios = {str(drift): {"drift": drift} for drift in (None, "linear") if drift in drifts}
    aliases = context.configuration["aliases"]
    return {"configuration": {"aliases": aliases, "scenarios": scenarios or {"none": {"drift": "none"}}}}


def _of_survey(context: Context) -> Settings:
    kept = {key: context.configuration[key] for key in ("aliases", "scenarios")}
    return {"configuration": kept, "other_names": context.other_names}


def _of_analysis(context: Context) -> Settings:
    """Of the thresholds, only the criteria's: the others are for claims."""
    scenario = context.configuration["scenarios"][context.scenario]
    thresholds = {c.threshold: scenario["thresholds"][c.threshold] for c in CRITERIA}
    shared = {key: context.configuration[key] for key in ("aliases", "bilateral")}
    stated = context.configuration.get("own_thresholds", {}).get(context.scenario, {})
    own = {name: value for name, value in stated.items() if name in thresholds}
    scenarios = {context.scenario: scenario | {"thresholds": own}}
    return {"configuration": shared | {"thresholds": thresholds, "scenarios": scenarios}}


def _of_weighing(context: Context) -> Settings:
    """Return the thresholds that hold at one result, so that a change of any other weighs nothing again."""
    thresholds = context.configuration["scenarios"][context.scenario]["thresholds"]
    names = ["own_weight", "claim_margin", "evidence_since", *(criterion.threshold for criterion in CRITERIA)]
    return {"scenario": context.scenario, "thresholds": {name: thresholds[name] for name in names}}


def _of_judging(context: Context) -> Settings:
    thresholds = context.configuration["scenarios"][context.scenario]["thresholds"]
    return {"scenario": context.scenario, "thresholds": thresholds}


INGEST = Stage("ingest", "reading", per_batch=True, settings=_of_reading)
REGISTER = Stage("register", "claims", (INGEST,))
SURVEY = Stage("survey", "analysis", (INGEST,), per_batch=True, settings=_of_survey)
ANALYSE = Stage("analyse", "analysis", (INGEST,), per_batch=True, per_scenario=True, settings=_of_analysis)
WARN = Stage("warn_of_scenarios", "analysis", (SURVEY,), only_with_input=True)
FORMS = Stage("suggest_forms", "reading", (INGEST,))
MATCH = Stage("match", "claims", (INGEST,), per_batch=True, with_register=True)
MISS = Stage("miss", "claims", (INGEST,), with_register=True)
WEIGH = Stage(
    "weigh",
    "claims",
    (INGEST, MATCH, ANALYSE),
    per_batch=True,
    per_scenario=True,
    with_register=True,
    settings=_of_weighing,
)
JUDGE = Stage(
    "judge", "claims", (MATCH, MISS, WEIGH), per_scenario=True, with_register=True, settings=_of_judging
)

READING = Phase("ingest", "Reading files", (INGEST,))
AFTER_READING = (
    Phase("register", "Compiling the CMC register", (REGISTER,)),
    Phase("analyse", "Analysing", (SURVEY, ANALYSE, MATCH, MISS, FORMS)),
    Phase("warn", "Checking the options of the scenarios", (WARN,)),
    Phase("weigh", "Weighing the evidence for claims", (WEIGH,)),
    Phase("judge", "Judging claims", (JUDGE,)),
)
STAGES = {stage.name: stage for phase in (READING, *AFTER_READING) for stage in phase.stages}
