"""Combinations of the recipes for links, against a second calculation that is slow and obvious.

Each family has a key comparison, a child and a grandchild. The second calculation holds every quantity as one
vector: its value, followed by its derivatives with respect to all results of the family. One dense V then
gives any variance.
"""

import itertools

import numpy as np
import pytest

from tests.families.support import Comparison, evaluated

R = 0.6
SCENARIOS = {"declared": {}, "mean": {"reference": "mean"}, "ideal": {"ignore_transfer": True}}
LINK_POINTS = {"0.9": "1"}
# The labs of each artefact. X is excluded everywhere. The key comparison does not have P, M, N or Q.
LABS = {
    "key": {"": "ABCDX"},
    "child": {"east": "PABX", "west": "PCMN"},
    "loops": {"east": "PABX", "west": "PMN"},
    "grandchild": {"": "AMNQ"},
}
DESIGNS = list(
    itertools.product(("raw", "published"), ("child", "loops"), ("absolute", "relative"), (0, 1, 2))
)
WEIGHTS = ("least_squares", "equal", {"A": 3, "B": 1, "X": 2})


def invented_rows(random, design, points, size):
    """Return honest results in mg. B has no result at the point 2 of a child."""
    rows = []
    for number, (artefact, labs) in enumerate(LABS[design].items()):
        for point, lab in itertools.product(points, labs):
            if (lab, point) == ("B", "2") and design != "key":
                continue
            u = random.uniform(0.1, 0.3)
            rows.append(
                {
                    "artefact": artefact,
                    "point": point,
                    "lab": lab,
                    "value": size * float(point) + 3 * number + random.normal(0, 0.05),
                    "u": u,
                    "u_ts": 0.0 if design == "key" else random.uniform(0.05, 0.1),
                    "u_random": u * 0.5 if lab == "P" else None,
                    "included": lab != "X",
                    "unit": "mg",
                }
            )
    return rows


class Family:
    def __init__(self, seed, parent, child, scale, weights):
        random = np.random.default_rng(seed)
        self.is_published, self.has_loops = parent == "published", child == "loops"
        self.scale, self.weights = scale, WEIGHTS[weights]
        if not self.has_loops and weights == 2:
            self.weights = self.weights | {"C": 1}  # Without loops, the west needs a linking lab of its own.
        self.rows = {
            "key": invented_rows(random, "key", ("1", "2"), 100),
            "child": invented_rows(random, child, ("0.9", "2"), 130),
            "grandchild": invented_rows(random, "grandchild", ("0.9", "2"), 70),
        }
        self.all_rows = [row for rows in self.rows.values() for row in rows]

    def files(self, prefix):
        link = {"lab_correlation": R, "link_scale": self.scale}
        child = link | {"linked_to": f"{prefix}key", "link_points": LINK_POINTS, "link_weights": self.weights}
        if self.has_loops:
            child["reference"] = "joint"
        key = self.published_table() if self.is_published else Comparison(self.rows["key"])
        child_rows = [in_grams(row) if row["artefact"] == "west" else row for row in self.rows["child"]]
        return {
            f"{prefix}key": key,
            f"{prefix}child": Comparison(child_rows, child),
            f"{prefix}grandchild": Comparison(
                self.rows["grandchild"], link | {"linked_to": f"{prefix}child"}
            ),
        }

    def published_table(self):
        self.calculate("declared")
        rows = []
        for row in self.rows["key"]:
            reference = self.references["key", "", row["point"]]
            factor, unit = (100 / reference[0], "%") if self.scale == "relative" else (1000, "µg")
            d = self.x(row) - reference
            figures = {"value": d[0], "u": self.u(d), "u_ref": self.u(reference)}
            labels = {name: row[name] for name in ("point", "lab", "included")}
            rows.append(labels | {name: factor * each for name, each in figures.items()} | {"unit": unit})
        return Comparison(rows, {"reference": "published", "published_reference": "weighted_mean"})

    def x(self, row):
        return np.array([row["value"], *(other is row for other in self.all_rows)], dtype=float)

    def covariance(self, quantities):
        derivatives = np.array(quantities)[:, 1:]
        return derivatives @ self.v @ derivatives.T

    def u(self, quantity):
        return np.sqrt(self.covariance([quantity])[0, 0])

    def calculate(self, scenario):
        rows = self.all_rows
        persistent = np.sqrt([persistent_variance(row) for row in rows])
        labs = np.array([row["lab"] for row in rows])
        self.v = np.outer(persistent, persistent) * (labs[:, None] == labs)
        with_transfer = scenario != "ideal"
        np.fill_diagonal(self.v, [row["u"] ** 2 + with_transfer * row["u_ts"] ** 2 for row in rows])
        self.references = {}
        for point in ("1", "2"):
            values = [self.x(row) for row in self.at("key", point) if row["included"]]
            is_plain = scenario == "mean" and not self.is_published
            weights = [1 if is_plain else self.u(x) ** -2 for x in values]
            self.references["key", "", point] = np.average(values, axis=0, weights=weights)
        for point in ("0.9", "2"):
            self.link("child", point, "key", LINK_POINTS.get(point, point), self.weights, self.has_loops)
            self.link("grandchild", point, "child", point, "least_squares", False)

    def at(self, comparison, point):
        return [row for row in self.rows[comparison] if row["point"] == point]

    def combined(self, rows, references):
        """Return a lab's mean result, and the same mean of its reference values."""
        weights = [self.u(self.x(row)) ** -2 for row in rows]
        mean = np.average([self.x(row) for row in rows], axis=0, weights=weights)
        return mean, np.average(references, axis=0, weights=weights)

    def joint_levels(self, rows):
        artefacts = sorted({row["artefact"] for row in rows})
        values = np.array([self.x(row) for row in rows])
        design = np.array([[row["artefact"] == each for each in artefacts] for row in rows], dtype=float)
        weighted = design.T @ np.linalg.inv(self.covariance(values))
        return dict(zip(artefacts, np.linalg.solve(weighted @ design, weighted @ values), strict=True))

    def link(self, child, point, parent, parent_point, weights, has_loops):
        rows = [row for row in self.at(child, point) if row["included"]]
        in_parent = [row for row in self.at(parent, parent_point) if row["included"]]
        levels = self.joint_levels(rows)
        may_link = {row["lab"] for row in in_parent} if isinstance(weights, str) else set(weights)
        for artefact, level in levels.items():
            labs = sorted(may_link & {r["lab"] for r in rows if has_loops or r["artefact"] == artefact})
            estimates, lab_errors = [], []
            for lab in labs:
                own = [row for row in rows if row["lab"] == lab]
                if has_loops:
                    mean, regional = self.combined(own, [levels[row["artefact"]] for row in own])
                    y = level + mean - regional
                else:
                    (y,) = [self.x(row) for row in own if row["artefact"] == artefact]
                earlier = [row for row in in_parent if row["lab"] == lab]
                x, x_ref = self.combined(
                    earlier, [self.references[parent, row["artefact"], parent_point] for row in earlier]
                )
                if self.scale == "absolute":
                    lab_errors.append(y - x)
                    estimates.append(y - x + x_ref)
                else:
                    z = y[0] * x_ref[0] / x[0]
                    lab_errors.append(z * (y / y[0] - x / x[0]))
                    estimates.append(lab_errors[-1] + z * x_ref / x_ref[0])
            if weights == "least_squares":
                g = np.linalg.solve(self.covariance(lab_errors), np.ones(len(labs)))
            else:
                g = [1 if weights == "equal" else weights[lab] for lab in labs]
            self.references[child, artefact, point] = np.average(estimates, axis=0, weights=g)

    def u_after(self, row, d):
        """Return the uncertainty of a later result of this lab that is corrected by −d."""
        place = np.flatnonzero(self.x(row)[1:])[0]
        with_later = self.v[place].copy()
        with_later[place] = persistent_variance(row)
        return np.sqrt(row["u"] ** 2 + self.u(d) ** 2 - 2 * with_later @ d[1:])


def persistent_variance(row):
    return R * row["u"] ** 2 if row["u_random"] is None else row["u"] ** 2 - row["u_random"] ** 2


def in_grams(row):
    figures = {name: row[name] / 1000 for name in ("value", "u", "u_ts", "u_random") if row[name]}
    return row | figures | {"unit": "g"}


@pytest.fixture(scope="module")
def families():
    return [Family(seed, *design) for seed, design in enumerate(DESIGNS)]


@pytest.fixture(scope="module")
def found(families, tmp_path_factory):
    comparisons = {}
    for number, family in enumerate(families):
        comparisons |= family.files(f"{number}-")
    return evaluated(tmp_path_factory.mktemp("combined"), comparisons, {"scenarios": SCENARIOS})


@pytest.mark.parametrize(
    "number", range(len(DESIGNS)), ids=lambda number: "-".join(map(str, DESIGNS[number]))
)
def test_a_family_with_several_recipes_agrees_with_the_second_calculation(families, found, number):
    family = families[number]
    for scenario, comparison in itertools.product(SCENARIOS, ("child", "grandchild")):
        family.calculate(scenario)
        where = {"scenario": scenario, "comparison": f"{number}-{comparison}"}
        degrees = found.equivalence.filter(**where).rows_by_key(["artefact", "point", "lab"], named=True)
        corrections = found.corrections.filter(**where)
        n_assessed = 0
        for row in family.rows[comparison]:
            (degree,) = degrees[row["artefact"], row["point"], row["lab"]]
            d = family.x(row) - family.references[comparison, row["artefact"], row["point"]]
            if degree["en"] is None:
                assert row["lab"] in "ABC", "only a sole linking lab is left without a verdict"
                continue
            n_assessed += 1
            in_mg = 1000 if row["artefact"] == "west" else 1
            assert in_mg * degree["d"] == pytest.approx(d[0], abs=1e-9)
            assert in_mg * degree["u_d"] == pytest.approx(family.u(d), rel=1e-8)
            if row["u_random"]:
                u_after = corrections.filter(artefact=row["artefact"], point=row["point"])["u_after"].item()
                assert in_mg * u_after == pytest.approx(family.u_after(row, d), rel=1e-8)
        assert n_assessed >= len(family.rows[comparison]) - 3
