"""The options that a scenario makes of what each comparison declares."""

import json
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kcstats.base.labs import current_name
from kcstats.config.settings import Configuration
from kcstats.stats.options import Options
from kcstats.stats.points import Ints
from kcstats.tables.frames import map_distinct


@dataclass(frozen=True)
class Choices:
    """`options[choice]` are each point's options."""

    options: list[Options]
    choice: Ints

    def without_links(self) -> "Choices":
        """Points whose options differ only in their family can then go through in one block."""
        bare = [
            replace(each, linked_to=None, linking_labs=None, link_scale="absolute", lab_correlation=None)
            for each in self.options
        ]
        numbers = {options: number for number, options in enumerate(dict.fromkeys(bare))}
        return Choices(list(numbers), np.array([numbers[each] for each in bare])[self.choice])


def choices_of(declared: pl.Series, configuration: Configuration, name: str) -> Choices:
    """Under the named scenario, from the JSON that is declared for each point."""
    scenario = configuration.scenarios[name]
    options_of = {
        text: _with_alias(scenario.options(json.loads(text)), configuration)
        for text in declared.unique().sort()
    }
    numbers = {options: number for number, options in enumerate(dict.fromkeys(options_of.values()))}
    choice = map_distinct(declared, lambda text: numbers[options_of[text]], pl.Int32).to_numpy()
    return Choices(list(numbers), choice)


def _with_alias(options: Options, configuration: Configuration) -> Options:
    lab = options.reference_lab
    return replace(options, reference_lab=current_name(lab, configuration.aliases)) if lab else options
