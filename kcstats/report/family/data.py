"""A family's members, and their degrees of equivalence on one scale."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.report.database import Ask, Record, among, fetch_apart
from kcstats.stats.criteria import EN_TEST, meets
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key


@dataclass(frozen=True)
class Family:
    scenario: str
    members: pl.DataFrame  # its rows of family_members, with those of comparisons
    combined: pl.DataFrame  # its rows of family_equivalence

    @property
    def name(self) -> str:
        return str(self.members["family"][0])

    @property
    def synthetic(self) -> bool:
        return bool(self.members["synthetic"].any())

    def with_ancestors(self, name: str) -> list[str]:
        """A member, its parent, and so on."""
        parents = dict(self.members.select("comparison", "parent").iter_rows())
        chain = [name]
        while (parent := parents.get(chain[-1])) and parent not in chain:
            chain.append(parent)
        return chain

    def only(self, names: Sequence[str]) -> "Family":
        """Without its other members."""
        chosen = pl.col("comparison").is_in(names)
        return Family(self.scenario, self.members.filter(chosen), self.combined.filter(chosen))

    @cached_property
    def lineage(self) -> list[Record]:
        """The members, each followed by its descendants, with `depth` as the number of links above it."""
        waiting = sorted(self.members.rows(named=True), key=lambda member: natural_key(member["comparison"]))
        names = {member["comparison"] for member in waiting}
        ordered: list[Record] = []
        while waiting:  # a cycle has no first ancestor, so any member of it opens the list
            root = next((member for member in waiting if member["parent"] not in names), waiting[0])
            waiting.remove(root)
            stack = [root | {"depth": 0}]
            while stack:
                ordered.append(member := stack.pop())
                children = [child for child in waiting if child["parent"] == member["comparison"]]
                waiting = [other for other in waiting if other not in children]
                stack += [child | {"depth": member["depth"] + 1} for child in reversed(children)]
        return ordered

    @cached_property
    def by_point(self) -> list[list[Record]]:
        """The degrees of equivalence that share a scale, by member and lab.

        Points match by condition and point, but a member with one point matches a parent with one point.
        """
        of_member = self.combined.drop_nulls("d").rows_by_key("comparison", named=True, include_key=True)
        points: dict[tuple[str, str], list[Record]] = {}
        only_point: dict[str, tuple[str, str]] = {}
        for member in self.lineage:
            name = member["comparison"]
            rows = sorted(of_member.get(name, []), key=lambda row: natural_key(row["lab"]))
            if len(keys := {(row["condition"], row["point"]) for row in rows}) == 1:
                own = keys.pop()
                only_point[name] = own if own in points else only_point.get(member["parent"], own)
            for row in rows:
                points.setdefault(only_point.get(name, (row["condition"], row["point"])), []).append(row)
        return [points[key] for key in sorted(points, key=lambda key: tuple(map(natural_key, key)))]


def disagrees(row: Record, threshold: float) -> bool:
    """Whether a row of family_equivalence misses the threshold of criterion A."""
    return row["en"] is not None and not meets(EN_TEST, np.abs(row["en"]), threshold)


def fetch_families(ask: Ask, names: Sequence[str], scenario: str) -> Iterator[Family]:
    """These families, in this order."""
    theirs = f"family {among(names)} AND scenario = {literal(scenario)}"
    queries = {
        "members": f"FROM family_members JOIN comparisons USING (comparison) WHERE {theirs}",
        "combined": f"FROM family_equivalence WHERE {theirs}",
    }
    for frames in fetch_apart(ask, queries, "family", names):
        yield Family(scenario, **frames)
