"""Invented comparisons, and their evaluation from a folder."""

import json
from dataclasses import dataclass, field

import numpy as np
import polars as pl

import kcstats

DECLARED = {"scenarios": {"declared": {}}}
KEY = ["comparison", "artefact", "condition", "point", "lab", "entry"]


@dataclass
class Comparison:
    rows: list
    manifest: dict = field(default_factory=dict)
    companions: dict = field(default_factory=dict)  # rows, by the kind of table


def results(text):
    """Return rows from CSV whose lines are separated by spaces."""
    return pl.read_csv("\n".join(text.split()).encode(), infer_schema=False).to_dicts()


def invented(seed, labs, artefacts=("",), points=("1", "2"), size=100.0, **columns):
    """Return the rows of a consistent comparison in which every lab measures everything."""
    random = np.random.default_rng(seed)
    return [
        {
            "artefact": artefact,
            "point": point,
            "lab": lab,
            "value": size * float(point) + number + random.normal(0, 0.05),
            "u_base": random.uniform(0.1, 0.3),
            "u_repeat": random.uniform(0.02, 0.1),
            "u_ts": random.uniform(0.02, 0.3),
            **columns,
        }
        for number, artefact in enumerate(artefacts)
        for point in points
        for lab in labs
    ]


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def write(folder, comparisons):
    folder.mkdir(exist_ok=True)
    for name, comparison in comparisons.items():
        pl.DataFrame(comparison.rows, infer_schema_length=None).write_csv(folder / f"{name}.csv")
        lines = [f"{key} = {toml(value)}\n" for key, value in comparison.manifest.items()]
        (folder / f"{name}.toml").write_text("".join(lines), encoding="utf-8")
        for kind, rows in comparison.companions.items():
            pl.DataFrame(rows).write_csv(folder / f"{name}.{kind}.csv")
    return folder


def evaluated(folder, comparisons, config=DECLARED):
    return kcstats.evaluate(write(folder, comparisons), config)


def column(frame, name, **where):
    return (frame.filter(**where) if where else frame)[name].to_list()
