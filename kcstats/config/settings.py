"""The configuration: scenarios, and the evaluation options that they share with manifests."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from kcstats.base.errors import InputError, nearest
from kcstats.config.resources import shipped
from kcstats.config.sections import (
    Probability,
    Section,
    parse_toml,
    validated,
)
from kcstats.config.simulation import Simulation
from kcstats.config.thresholds import Thresholds
from kcstats.stats.methods import METHODS
from kcstats.stats.options import CurveScale, Drift, LinkScale, Options, ReferenceUncertainty


def _declarable(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"There is no method '{name}'. {nearest(name, METHODS)}")
    return name


def _choosable(name: str) -> str:
    if name == "declared":
        return name
    choices = ["declared", *(method.name for method in METHODS.values() if not method.published)]
    if name not in METHODS:
        raise ValueError(f"There is no method '{name}'. {nearest(name, choices)}")
    if name not in choices:
        raise ValueError(
            f"A scenario cannot choose '{name}', which says what a comparison's values are. "
            "Write it in that comparison's manifest."
        )
    return name


class _Choices(Section):
    """The options that a manifest and a scenario share. None means that it is not said here."""

    reference_lab: str | None = None
    reference_uncertainty: ReferenceUncertainty | None = None
    cutoff: Annotated[float, Field(gt=0, le=1e60)] | None = None
    alpha: Probability | None = None
    draws: Annotated[int, Field(ge=1000, le=100_000_000)] | None = None
    tau_in_doe: bool | None = None
    student_t: bool | None = None
    drift: Drift | None = None
    ignore_transfer: bool | None = None
    degree: Annotated[int, Field(ge=0, le=10)] | None = None
    curve_scale: CurveScale | None = None
    lab_correlation: Annotated[float, Field(ge=0, lt=1)] | None = None

    def stated(self) -> dict[str, Any]:
        return self.model_dump(include={field.name for field in fields(Options)}, exclude_none=True)


class Declaration(_Choices):
    """How a comparison says, in its manifest, that it was evaluated."""

    reference: Annotated[str, AfterValidator(_declarable)] | None = None
    linked_to: Annotated[str, Field(min_length=1)] | None = None
    linking_labs: Annotated[list[str], Field(min_length=1)] | None = None
    link_scale: LinkScale | None = None

    @model_validator(mode="after")
    def _name_the_lab(self) -> Self:
        if self.reference == "lab" and self.reference_lab is None:
            raise ValueError('reference = "lab" needs reference_lab = "NAME".')
        return self


# These describe the comparison itself, so they hold under a scenario with a method of its own.
_WHATEVER_THE_METHOD = (
    "drift",
    "reference_lab",
    "linked_to",
    "linking_labs",
    "link_scale",
    "lab_correlation",
)


class Scenario(_Choices):
    reference: Annotated[str, AfterValidator(_choosable)] = "declared"
    include: Literal["declared", "all"] = "declared"
    link: bool | None = None
    thresholds: Thresholds = Field(default_factory=Thresholds)

    def options(self, declared: dict[str, Any]) -> Options:
        """How this scenario evaluates a comparison that declares the given options."""
        if METHODS[declared.get("reference", Options.reference)].published:
            # Its uncertainties are finished: nothing is added to them, and nothing replaces its reference.
            kept = {key: declared[key] for key in ("reference", "lab_correlation") if key in declared}
            return Options(**kept, drift="none", ignore_transfer=True)
        own = self.stated()
        if self.reference == "declared":
            del own["reference"]
        else:
            declared = {key: declared[key] for key in _WHATEVER_THE_METHOD if key in declared}
        chosen = declared | own
        if self.link is False:
            chosen.pop("linked_to", None)
        if "linking_labs" in chosen:
            chosen["linking_labs"] = tuple(chosen["linking_labs"])
        return Options(**chosen)


class Configuration(Section):
    bilateral: bool = True
    thresholds: Thresholds = Field(default_factory=Thresholds)
    scenarios: Annotated[dict[str, Scenario], Field(min_length=1)]
    aliases: dict[str, str] = {}
    simulation: Simulation = Field(default_factory=Simulation)

    def thresholds_of(self, scenario: str) -> dict[str, float]:
        return self.thresholds.model_dump() | self.scenarios[scenario].thresholds.model_dump(
            exclude_unset=True
        )

    def resolved(self) -> dict[str, Any]:
        """Everything that a run depends on, in a form that reads back the same."""
        scenarios = {
            name: scenario.model_dump(exclude_none=True) | {"thresholds": self.thresholds_of(name)}
            for name, scenario in self.scenarios.items()
        }
        return self.model_dump(exclude={"simulation"}) | {"scenarios": scenarios}


def load_configuration(source: str | Path | dict[str, Any] | None = None) -> Configuration:
    """A file or its content as a dict, over the shipped defaults."""
    defaults = parse_toml(shipped("config/default.toml").read_bytes())
    if source is None or isinstance(source, dict):
        return validated(Configuration, defaults | (source or {}))
    try:
        return validated(Configuration, defaults | parse_toml(Path(source).read_bytes()))
    except OSError as error:
        raise InputError(
            f"Cannot read the configuration {source}: {error.strerror}. Check the path."
        ) from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def current_name(lab: str, aliases: Mapping[str, str]) -> str:
    renamed = {old.casefold(): new for old, new in aliases.items()}
    for _ in renamed:  # a lab may have been renamed twice
        lab = renamed.get(lab.casefold(), lab)
    return lab
