"""The configuration file and the manifests, validated."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from kcstats.decoding import lenient_utf8
from kcstats.errors import InputError, nearest
from kcstats.options import Drift, Method, Options, ReferenceUncertainty
from kcstats.resources import shipped

Positive = Annotated[float, Field(gt=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Cell = str | bool | int | float
KeyColumn = Literal["comparison", "artefact", "condition", "point", "lab", "entry"]
M = TypeVar("M", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _suggest_keys(cls, data: Any) -> Any:
        unknown = [key for key in data if key not in cls.model_fields] if isinstance(data, dict) else []
        if unknown:
            raise ValueError(
                " ".join(f"Unknown key '{key}'. {nearest(key, cls.model_fields)}" for key in unknown)
            )
        return data


class Thresholds(Section):
    en: Positive = 1.0
    ratio: Positive = 2.0
    power_loss: Annotated[float, Field(gt=0, lt=0.95)] = 0.6  # the loss can never reach 0.95
    content: Probability = 0.35
    conformance: Probability = 0.5
    qdc: Probability = 0.5
    tolerated_share: Annotated[float, Field(ge=0, lt=1)] = 0.05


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

    def stated(self) -> dict[str, Any]:
        return self.model_dump(include={"reference", *_Choices.model_fields}, exclude_none=True)


class Scenario(_Choices):
    reference: Literal["declared", Method] = "declared"
    include: Literal["declared", "all"] = "declared"
    thresholds: Thresholds = Field(default_factory=Thresholds)

    def options(self, declared: dict[str, Any]) -> Options:
        """How this scenario evaluates a comparison that declares the given options."""
        own = self.stated()
        if self.reference == "declared":
            del own["reference"]
        else:  # these describe the comparison itself, whatever the method
            declared = {key: declared[key] for key in ("drift", "reference_lab") if key in declared}
        return Options(**declared | own)


class Simulation(Section):
    comparisons: Annotated[int, Field(ge=1)] = 2000
    labs: Annotated[int, Field(ge=2, le=1000)] = 120
    min_labs: Annotated[int, Field(ge=2)] = 2
    max_labs: Annotated[int, Field(ge=2)] = 30
    biased_share: Share = 0.05
    bias: Positive = 4.0
    understating_share: Share = 0.05
    understatement: Annotated[float, Field(gt=1)] = 2.5
    missing_share: Annotated[float, Field(ge=0, le=0.9)] = 0.05
    shared_traceability_share: Share = 0.1
    max_ratio: Annotated[float, Field(ge=0)] = 8.0

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if not self.min_labs <= self.max_labs <= self.labs:
            raise ValueError("Keep min_labs ≤ max_labs ≤ labs.")
        if self.biased_share + self.understating_share > 1:
            raise ValueError("biased_share and understating_share add up to more than 1.")
        return self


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


class Layout(Section):
    across: list[KeyColumn] = []
    down: list[KeyColumn] = []
    sheets: KeyColumn | None = None
    skip_sheets: list[str] = []
    header_row: Annotated[int, Field(ge=1)] | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None


class Manifest(_Choices):
    title: str | None = None
    synthetic: bool = False
    reference: Method | None = None
    constants: dict[str, Cell] = {}
    where: list[dict[str, Cell]] = []
    columns: dict[str, str] = {}
    labels: dict[str, str] = {}
    layout: Layout = Field(default_factory=Layout)

    @model_validator(mode="after")
    def _name_the_lab(self) -> Self:
        if self.reference == "lab" and self.reference_lab is None:
            raise ValueError('reference = "lab" needs reference_lab = "NAME".')
        return self

    def reading_rules(self) -> str:
        """Equal for two manifests whose tables can be normalised together."""
        return json.dumps([self.constants, self.where, self.labels])


def validated(model: type[M], data: Any) -> M:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(" ".join(_explain(dict(detail)) for detail in error.errors())) from None


def _explain(detail: dict[str, Any]) -> str:
    place = ".".join(map(str, detail["loc"]))
    message = detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "literal_error" and place.endswith("reference"):
        message = f"There is no method '{detail['input']}'. {nearest(str(detail['input']), get_args(Method))}"
    elif detail["type"] != "value_error":
        message += f", not {detail['input']!r}."
    return f"{place}: {message}" if place else message


def parse_toml(content: bytes) -> dict[str, Any]:
    """Editors on Windows add byte-order marks and save in code pages, which TOML forbids."""
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = content.decode("utf-16", errors="replace") if is_utf16 else lenient_utf8(content)
    text = text.replace("\u00a0", " ")
    try:
        # Dates become the text that a table would hold.
        data: dict[str, Any] = json.loads(
            json.dumps(tomllib.loads("\n".join(text.splitlines())), default=str)
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f'This is not valid TOML: {error}. Mend that line; text needs "quotes".') from None
    return data


def load_configuration(source: str | Path | dict[str, Any] | None = None) -> Configuration:
    """A file or its content as a dict, over the shipped defaults."""
    defaults = parse_toml((shipped("config") / "default.toml").read_bytes())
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
