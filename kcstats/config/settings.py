"""The configuration with its scenarios, and the part of a manifest that declares an evaluation.

The options that these share are declared in `kcstats.stats.options`. This module makes a key of each.
"""

import operator
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    InstanceOf,
    Tag,
    create_model,
    model_validator,
)

from kcstats.base.errors import InputError, nearest
from kcstats.base.labs import lab_key
from kcstats.config.extensions import load_extensions, require_own_names
from kcstats.config.resources import shipped
from kcstats.config.sections import Section, parse_toml, validated
from kcstats.config.simulation import Simulation
from kcstats.config.thresholds import Thresholds
from kcstats.quantities.numbers import plain_label
from kcstats.stats.extensions import Extension, described_in, in_use, using
from kcstats.stats.methods import METHODS
from kcstats.stats.options import OPTIONS, Limits, Option, Options, Place, is_table, options_in


class _SectionWithOptions(Section):
    """A section of a file that states options. An option that it does not state is None."""

    def stated(self) -> dict[str, Any]:
        """Return the method and the options that are stated here, by their names in `Options`."""
        return self.model_dump(include={"reference", *OPTIONS}, exclude_none=True)


def _section_for(place: Place) -> type[_SectionWithOptions]:
    """Return a section that has a key for each option that may be stated in this place."""
    keys: dict[str, Any] = {}
    for name, option in options_in(place).items():
        alternatives = [_type_in_files(each, option) for each in option.types]
        if len(alternatives) == 2 and is_table(option.types[1]):
            keys[name] = (_word_or_table(*alternatives) | None, None)
        elif len(alternatives) == 2 and option.types[0] is float:
            keys[name] = (_number_or_word(*alternatives) | None, None)
        else:
            keys[name] = (reduce(operator.or_, alternatives) | None, None)
    return create_model(f"OptionsIn{place.title()}", __base__=_SectionWithOptions, **keys)


def _type_in_files(declared: Any, option: Option) -> Any:
    """Return one type of an option as pydantic must read and check it."""
    if declared in (int, float):
        within_limits = AfterValidator(partial(_within, option.limits))
        return Annotated[declared, BeforeValidator(_not_true_or_false), within_limits]
    if is_table(declared):
        _, of_values = get_args(get_args(declared)[0])
        values = (
            Annotated[str, BeforeValidator(_as_label)]
            if of_values is str
            else _type_in_files(of_values, option)
        )
        return Annotated[dict[str, values], Field(min_length=1), BeforeValidator(_as_table)]  # type: ignore[valid-type]
    if get_origin(declared) is tuple:  # TOML has lists only.
        return Annotated[list[get_args(declared)[0]], Field(min_length=1)]  # type: ignore[misc]
    return declared


def _word_or_table(word: Any, table: Any) -> Any:
    """Return a type that is either of the two. A mistake gets only the message of the one that was meant."""
    which = Discriminator(lambda value: "table" if isinstance(value, dict) else "word")
    return Annotated[Annotated[word, Tag("word")] | Annotated[table, Tag("table")], which]


def _number_or_word(number: Any, word: Any) -> Any:
    """Return a type that is either of the two. A text that starts with a letter is meant as the word."""
    which = Discriminator(
        lambda value: "word" if isinstance(value, str) and value[:1].isalpha() else "number"
    )
    return Annotated[Annotated[number, Tag("number")] | Annotated[word, Tag("word")], which]


def _as_table(table: object) -> object:
    """Return a table with its keys as text. TOML reads a key such as 0.9 as a table inside a table."""
    if not isinstance(table, dict):
        return table
    if any(isinstance(value, dict) for value in table.values()):
        raise ValueError('A key that holds a dot needs quotes, as in { "0.9" = "1" }.')
    return {_as_label(key): value for key, value in table.items()}


def _as_label(value: object) -> object:
    """Return a name or a number as text, which is how the tables hold the key of a point."""
    return str(value).strip() if isinstance(value, str | int | float) else value


def _not_true_or_false(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("This must be a number, not true or false.")
    return value


def _within(limits: Limits, number: float) -> float:
    if not limits.allow(number):
        raise ValueError(f"This must be {limits}, not {number:.12g}.")
    return number


if TYPE_CHECKING:  # A type checker cannot follow a base class that is made at run time.
    _ScenarioOptions = _SectionWithOptions
    _ManifestOptions = _SectionWithOptions
    _PointOptions = _SectionWithOptions
else:
    _ScenarioOptions = _section_for("scenario")
    _ManifestOptions = _section_for("manifest")
    _PointOptions = _section_for("points")


def _method_of_manifest(name: str) -> str:
    """Return the name if a manifest may declare this method."""
    if name not in METHODS:
        raise ValueError(f"There is no method '{name}'. {nearest(name, METHODS)}")
    return name


def _method_of_scenario(name: str) -> str:
    """Return the name if a scenario may choose this method."""
    choices = ["declared", *(method.name for method in METHODS.values() if not method.published)]
    if name in choices:
        return name
    if name in METHODS:
        raise ValueError(
            f"A scenario cannot choose '{name}', because it describes the values of one comparison. "
            "Write it in that comparison's manifest."
        )
    raise ValueError(f"There is no method '{name}'. {nearest(name, choices)}")


def _method_of_point(name: str) -> str:
    """Return the name if a `[[points]]` entry may declare this method."""
    method = METHODS[_method_of_manifest(name)]
    if method.scope != "point" or method.published:
        raise ValueError(f"'{name}' holds for a whole comparison. Write it above the first [[points]].")
    return name


_Name = Annotated[str, BeforeValidator(_as_label)]
_NameOrNumber = Annotated[_Name, AfterValidator(lambda text: plain_label(text, "."))]


class PointsEntry(_PointOptions):
    """One `[[points]]` entry of a manifest. It says how the points that match its keys were evaluated."""

    comparison: _Name | None = None
    artefact: _Name | None = None
    condition: _NameOrNumber | None = None
    point: _NameOrNumber | None = None
    reference: Annotated[str, AfterValidator(_method_of_point)] | None = None

    @model_validator(mode="after")
    def _check_what_is_stated(self) -> Self:
        stated = self.stated()
        if not stated:
            raise ValueError(
                "This entry says nothing about its points. Give a reference, an option or u_ref."
            )
        if "u_ref" in stated and "reference_uncertainty" in stated:
            raise ValueError("u_ref and reference_uncertainty both give the uncertainty. Remove one.")
        return self


class Declaration(_ManifestOptions):
    """The part of a manifest that says how its comparison was evaluated."""

    reference: Annotated[str, AfterValidator(_method_of_manifest)] | None = None
    points: list[PointsEntry] = []

    @model_validator(mode="before")
    @classmethod
    def _refuse_two_parents(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("linked_to"), list | tuple):
            raise ValueError(
                'A comparison can have only one parent, so linked_to takes one name: linked_to = "NAME". '
                "To try a second parent, link a copy of the comparison to it."
            )
        return data

    @model_validator(mode="after")
    def _check_what_is_stated(self) -> Self:
        stated = super().stated()
        for own in (stated, *(entry.stated() for entry in self.points)):
            if own.get("reference") == "lab" and "reference_lab" not in stated | own:
                raise ValueError('reference = "lab" needs reference_lab = "NAME".')
        if "against_scale" in stated and "against" not in stated:
            raise ValueError('against_scale needs against = "PILOT".')
        if stated.get("linked_to") == "":
            raise ValueError("linked_to is empty. Name a comparison, or remove the key.")
        named, weights = stated.get("linking_labs"), stated.get("link_weights")
        if isinstance(weights, dict):
            weighted = {lab_key(lab) for lab in weights}
            if len(weighted) < len(weights):
                raise ValueError("link_weights names a lab twice. Give each lab one weight.")
            if named and weighted != {lab_key(lab) for lab in named}:
                raise ValueError("linking_labs and link_weights name different labs. Remove linking_labs.")
        return self

    def stated(self) -> dict[str, Any]:
        """Return the comparison's options. Its `[[points]]` entries, if it has any, are under `points`."""
        stated = super().stated()
        if self.points:
            stated["points"] = [entry.model_dump(exclude_none=True) for entry in self.points]
        return stated


class Scenario(_ScenarioOptions):
    """One way to evaluate every comparison."""

    reference: Annotated[str, AfterValidator(_method_of_scenario)] = "declared"
    include: Literal["declared", "all"] = "declared"
    link: bool | None = None
    thresholds: Thresholds = Field(default_factory=Thresholds)

    def chosen(self, declared: dict[str, Any]) -> dict[str, Any]:
        """Return those of its own options and of a point's declared ones that hold under this scenario."""
        own = self.stated()
        if METHODS[declared.get("reference", Options.reference)].published:
            # Published uncertainties are complete. Nothing is added to them, and their reference stays.
            chosen = _only(declared | own, "lab_correlation") | _only(declared, "reference")
            if "published_reference" in declared:
                chosen |= _only(declared, "published_reference", "u_ref") | _only(declared | own, "alpha")
            return chosen
        if self.reference == "declared":
            del own["reference"]
        else:
            declared = _only(declared, *(name for name, each in OPTIONS.items() if each.describes_comparison))
        chosen = declared | own
        chosen.pop("points", None)  # The analysis has merged these entries into what each point declares.
        if "reference_uncertainty" in own:
            chosen.pop("u_ref", None)
        if self.link is False:
            chosen.pop("linked_to", None)
        return chosen

    def options(self, declared: dict[str, Any]) -> Options:
        """Return the options with which this scenario evaluates a point that declares these options."""
        chosen = {name: _with_hash(value) for name, value in self.chosen(declared).items()}
        if METHODS[chosen.get("reference", Options.reference)].published:
            # A u_ts counts only where it has been taken out of the published uncertainty.
            chosen |= {"drift": "none", "ignore_transfer": "published_reference" not in chosen}
        return Options(**chosen, joins_loops="linked_to" in chosen and declared.get("reference") == "joint")


def _only(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _with_hash(value: Any) -> Any:
    """Return a list or a table as a tuple. Points are grouped by their options, so these need a hash."""
    if isinstance(value, dict):
        return tuple(value.items())
    return tuple(value) if isinstance(value, list) else value


class Configuration(Section):
    """The content of a configuration file."""

    bilateral: bool = True
    thresholds: Thresholds = Field(default_factory=Thresholds)
    scenarios: Annotated[dict[str, Scenario], Field(min_length=1)]
    aliases: dict[str, str] = {}
    false_pass_rates: list[Annotated[float, Field(gt=0, lt=1)]] = [0.05, 0.1, 0.2]
    simulation: Simulation = Field(default_factory=Simulation)
    extensions: tuple[InstanceOf[Extension], ...] = ()

    def thresholds_of(self, scenario: str) -> dict[str, float]:
        """Return the thresholds of a scenario: its own where it states them, and else the global ones."""
        extensions = (*in_use(), *self.extensions)
        defaults = {each.name: each.threshold for each in extensions if each.threshold is not None}
        return defaults | self.thresholds.model_dump() | self.own_thresholds(scenario)

    def own_thresholds(self, scenario: str) -> dict[str, float]:
        """Return the thresholds that a scenario states itself. They go before those of a manifest."""
        return self.scenarios[scenario].thresholds.model_dump(exclude_unset=True)

    def headline_thresholds(self) -> dict[str, float]:
        """Return the thresholds of the first scenario, which summaries use."""
        return self.thresholds_of(next(iter(self.scenarios)))

    def resolved(self) -> dict[str, Any]:
        """Return all the settings that a run depends on. `stored_configuration` reads them back."""
        scenarios = {
            name: scenario.model_dump(exclude_none=True) | {"thresholds": self.thresholds_of(name)}
            for name, scenario in self.scenarios.items()
        }
        settings = self.model_dump(exclude={"simulation", "extensions"}) | {"scenarios": scenarios}
        own = {name: self.own_thresholds(name) for name in self.scenarios if self.own_thresholds(name)}
        if own:
            settings["own_thresholds"] = own
        if self.extensions:
            settings["extensions"] = [each.described() | each.provenance() for each in self.extensions]
        return settings


def load_configuration(
    source: str | Path | dict[str, Any] | None = None, extensions: Any = ()
) -> Configuration:
    """Return the configuration in a file or a dict. The shipped defaults fill in the rest.

    This runs the files that its key `extensions` names. The caller may add further `extensions`.
    """
    added = load_extensions(extensions, Path())
    if source is None or isinstance(source, dict):
        return _configuration(source or {}, Path(), added)
    try:
        return _configuration(parse_toml(Path(source).read_bytes()), Path(source).parent, added)
    except OSError as error:
        raise InputError(
            f"Cannot read the configuration {source}: {error.strerror}. Check the path."
        ) from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def _configuration(stated: dict[str, Any], folder: Path, added: list[Extension]) -> Configuration:
    defaults = parse_toml(shipped("config/default.toml").read_bytes())
    extensions = load_extensions(stated.get("extensions", []), folder) + added
    require_own_names(extensions)
    with using(extensions):
        return validated(Configuration, defaults | stated | {"extensions": extensions})


def stored_configuration(settings: dict[str, Any]) -> Configuration:
    """Return the configuration that a run has stored. Its extensions are described, but have no code."""
    extensions = described_in(settings)
    settings = {key: value for key, value in settings.items() if key != "own_thresholds"}
    with using(extensions):
        return validated(Configuration, settings | {"extensions": extensions})
