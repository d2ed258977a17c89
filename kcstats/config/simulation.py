"""The settings of `kcstats simulate`, and of the studies that draw their own data."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kcstats.config.sections import Positive, Section, Share

# The ways in which a simulated child can be linked. `kcstats.studies.link_recipes` makes each of them.
LinkRecipe = Literal[
    "least_squares",
    "equal_weights",
    "stated_weights",
    "nearby_points",
    "own_points",
    "loops",
    "relative",
    "published_mean",
    "published_independent",
    "published_relative",
    "published_without_u_ref",
]


class Simulation(Section):
    """The section [simulation] of a configuration. The manual's page on studies explains each key."""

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
    persistence: Annotated[float, Field(ge=0, lt=1)] = 0.8
    linked_share: Share = 0.0
    linking_labs: Annotated[int, Field(ge=1)] = 2
    link_recipes: Annotated[tuple[LinkRecipe, ...], Field(min_length=1)] = ("least_squares",)
    loop_share: Share = 0.0
    star_share: Share = 0.0
    tail_dof: Annotated[float, Field(ge=1)] | None = None
    repeatability: Annotated[float, Field(ge=0, le=1000)] | None = None
    trials: Annotated[int, Field(ge=10, le=100_000)] = 4000

    @model_validator(mode="after")
    def _check_keys_against_each_other(self) -> Self:
        if not self.min_labs <= self.max_labs <= self.labs:
            raise ValueError("min_labs must not exceed max_labs, and max_labs must not exceed labs.")
        if self.biased_share + self.understating_share > 1:
            raise ValueError("biased_share and understating_share add up to more than 1.")
        if self.linked_share + self.loop_share + self.star_share > 1:
            raise ValueError("linked_share, loop_share and star_share add up to more than 1.")
        return self
