"""The configuration: scenarios, and the evaluation options that they share with manifests."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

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
from kcstats.quantities.numbers import plain_label
from kcstats.stats.methods import METHODS
from kcstats.stats.options import (
    CurveScale,
    DriftModel,
    LinkScale,
    MedianUncertainty,
    Options,
    Prior,
    ReferenceUncertainty,
)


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


def _of_one_point(name: str) -> str:
    method = METHODS[_declarable(name)]
    if method.scope != "point" or method.published:
        raise ValueError(f"'{name}' holds for a whole comparison. Write it above the first [[points]].")
    return name


def _label(value: object) -> object:
    """A key of a point, as the tables spell it."""
    return str(value).strip() if isinstance(value, str | int | float) else value


_Name = Annotated[str, BeforeValidator(_label)]
_NameOrNumber = Annotated[_Name, AfterValidator(lambda text: plain_label(text, "."))]


class _PointOptions(Section):
    """The options of a point's own fit. None means that it is not said here."""

    reference_lab: str | None = None
    reference_uncertainty: ReferenceUncertainty | None = None
    median_uncertainty: MedianUncertainty | None = None
    prior: Prior | None = None
    cutoff: Annotated[float, Field(gt=0, le=1e60)] | None = None
    alpha: Probability | None = None
    draws: Annotated[int, Field(ge=1000, le=100_000_000)] | None = None
    tau_in_doe: bool | None = None
    student_t: bool | None = None
    drift: DriftModel | None = None
    ignore_transfer: bool | None = None

    def stated(self) -> dict[str, Any]:
        """The options that are said here, by their names in `Options`."""
        return self.model_dump(include={field.name for field in fields(Options)}, exclude_none=True)


class _SharedOptions(_PointOptions):
    """The options that a manifest and a scenario share."""

    degree: Annotated[int, Field(ge=0, le=10)] | None = None
    curve_scale: CurveScale | None = None
    lab_correlation: Annotated[float, Field(ge=0, lt=1)] | None = None


class PointsEntry(_PointOptions):
    """One `[[points]]` of a manifest: how the points that match its keys were evaluated."""

    comparison: _Name | None = None
    artefact: _Name | None = None
    condition: _NameOrNumber | None = None
    point: _NameOrNumber | None = None
    reference: Annotated[str, AfterValidator(_of_one_point)] | None = None
    u_ref: Annotated[float, Field(ge=0, le=1e60, strict=True)] | None = None

    @model_validator(mode="after")
    def _say_one_thing(self) -> Self:
        if not self.stated():
            raise ValueError("It says nothing of its points. Give a reference, an option or u_ref.")
        if self.u_ref is not None and self.reference_uncertainty is not None:
            raise ValueError("u_ref and reference_uncertainty both give the uncertainty. Remove one.")
        return self


class Declaration(_SharedOptions):
    """How a comparison says, in its manifest, that it was evaluated."""

    reference: Annotated[str, AfterValidator(_declarable)] | None = None
    linked_to: Annotated[str, Field(min_length=1)] | None = None
    linking_labs: Annotated[list[str], Field(min_length=1)] | None = None
    link_scale: LinkScale | None = None
    points: list[PointsEntry] = []

    @model_validator(mode="after")
    def _name_the_lab(self) -> Self:
        unnamed = [entry.reference for entry in self.points if entry.reference_lab is None]
        if self.reference_lab is None and "lab" in (self.reference, *unnamed):
            raise ValueError('reference = "lab" needs reference_lab = "NAME".')
        return self

    @model_validator(mode="after")
    def _leave_published_alone(self) -> Self:
        if self.points and self.reference is not None and METHODS[self.reference].published:
            raise ValueError(
                "Finished degrees of equivalence have no reference to declare. Remove [[points]]."
            )
        return self

    def stated(self) -> dict[str, Any]:
        """The comparison's options, and under `points` its entries, if it has any."""
        entries = [entry.model_dump(exclude_none=True) for entry in self.points]
        return super().stated() | ({"points": entries} if entries else {})


# These describe the comparison itself, so they hold under a scenario with a method of its own.
_WHATEVER_THE_METHOD = (
    "drift",
    "reference_lab",
    "linked_to",
    "linking_labs",
    "link_scale",
    "lab_correlation",
)


class Scenario(_SharedOptions):
    """One way to evaluate every comparison."""

    reference: Annotated[str, AfterValidator(_choosable)] = "declared"
    include: Literal["declared", "all"] = "declared"
    link: bool | None = None
    thresholds: Thresholds = Field(default_factory=Thresholds)

    def options(self, declared: dict[str, Any]) -> Options:
        """How this scenario evaluates a comparison that declares the given options."""
        if METHODS[declared.get("reference", Options.reference)].published:
            # Its uncertainties are finished: nothing is added to them, and nothing replaces its reference.
            r = declared.get("lab_correlation") if self.lab_correlation is None else self.lab_correlation
            return Options(declared["reference"], drift="none", ignore_transfer=True, lab_correlation=r)
        own = self.stated()
        if self.reference == "declared":
            del own["reference"]
        else:
            declared = {key: declared[key] for key in _WHATEVER_THE_METHOD if key in declared}
        chosen = declared | own
        chosen.pop("points", None)  # `analysis.declared` merges them into what each point declares
        if self.reference_uncertainty is not None:
            chosen.pop("u_ref", None)
        if self.link is False:
            chosen.pop("linked_to", None)
        if "linking_labs" in chosen:
            chosen["linking_labs"] = tuple(chosen["linking_labs"])
        return Options(**chosen)


class Configuration(Section):
    """The whole of a configuration file."""

    bilateral: bool = True
    thresholds: Thresholds = Field(default_factory=Thresholds)
    scenarios: Annotated[dict[str, Scenario], Field(min_length=1)]
    aliases: dict[str, str] = {}
    simulation: Simulation = Field(default_factory=Simulation)

    def thresholds_of(self, scenario: str) -> dict[str, float]:
        """The global thresholds, with those that the scenario overrides."""
        return self.thresholds.model_dump() | self.scenarios[scenario].thresholds.model_dump(
            exclude_unset=True
        )

    def headline_thresholds(self) -> dict[str, float]:
        """Those of the first scenario."""
        return self.thresholds_of(next(iter(self.scenarios)))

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
