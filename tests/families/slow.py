"""An independent calculation of docs/families.md, with plain loops and matrices over all results."""

import numpy as np


class Slow:
    """Parents come before their children. A root is `joint`, or else a weighted mean at each point."""

    def __init__(self, comparisons):
        self.comparisons = comparisons
        self.rows = [row | {"comparison": name} for name, each in comparisons.items() for row in each.rows]
        self.x, self.u_base, self.u_ts = map(self.numbers, ("value", "u_base", "u_ts"))
        self.u = np.hypot(self.u_base, self.numbers("u_repeat"))
        self.unit = np.eye(len(self.rows))
        self.h, self.x_ref, self.chi2 = np.zeros_like(self.unit), np.zeros(len(self.x)), np.zeros(len(self.x))
        for name, each in comparisons.items():
            for point in {row["point"] for row in each.rows}:
                parent = each.manifest.get("linked_to")
                parent_point = each.manifest.get("link_points", {}).get(point, point)
                is_linked = bool(self.where(comparison=parent, point=parent_point))
                if not is_linked or each.manifest.get("reference") == "joint":
                    self.fit(name, self.where(comparison=name, point=point))
                if is_linked:
                    regional = self.h.copy()
                    for artefact in {row["artefact"] for row in each.rows}:
                        rows = self.where(comparison=name, point=point, artefact=artefact)
                        self.link(name, rows, parent_point, regional)

    def numbers(self, name):
        return np.array([row.get(name) or 0.0 for row in self.rows])

    def where(self, **labels):
        return [i for i, row in enumerate(self.rows) if all(row[key] == labels[key] for key in labels)]

    def included(self, rows):
        return [i for i in rows if self.rows[i].get("included", True)]

    def persistent(self, evaluated):
        r_of, r = {}, 0
        while evaluated:
            r = r_of[evaluated] = self.comparisons[evaluated].manifest.get("lab_correlation", r)
            evaluated = self.comparisons[evaluated].manifest.get("linked_to")
        return np.array(
            [
                min(r_of.get(row["comparison"], 0) * u**2, row["u_base"] ** 2)
                if row.get("u_random") is None
                else u**2 - row["u_random"] ** 2
                for row, u in zip(self.rows, self.u, strict=True)
            ]
        )

    def covariance(self, evaluated, across_points=True):
        c = self.numbers("u_common")
        q = np.sqrt(np.maximum(self.persistent(evaluated) - c**2, 0))
        lab = np.array([row["lab"].lower() for row in self.rows])
        source = np.array([row.get("common_source") or row["comparison"] for row in self.rows])
        v = np.outer(c, c) * (source[:, None] == source)
        if across_points:
            v += np.outer(q, q) * (lab[:, None] == lab)
        else:
            artefact = np.array([row["artefact"] for row in self.rows])
            v *= artefact[:, None] == artefact
        for name, each in self.comparisons.items():
            for pair in each.companions.get("correlations", []):
                at = {"comparison": name, "artefact": pair["artefact"], "point": pair["point"]}
                (i,), (j,) = self.where(**at, lab=pair["lab"]), self.where(**at, lab=pair["other_lab"])
                v[i, j] = v[j, i] = pair["correlation"] * self.u[i] * self.u[j]
        np.fill_diagonal(v, self.u**2 + self.u_ts**2)
        return v

    def fit(self, name, rows):
        inside = self.included(rows)
        v = self.covariance(name, self.comparisons[name].manifest.get("reference") == "joint")
        inverse = np.linalg.inv(v[np.ix_(inside, inside)])
        artefacts = sorted({self.rows[i]["artefact"] for i in rows})
        design = np.array([[row["artefact"] == each for each in artefacts] for row in self.rows], dtype=float)
        gain = np.linalg.inv(design[inside].T @ inverse @ design[inside]) @ design[inside].T @ inverse
        self.h[np.ix_(rows, inside)] = design[rows] @ gain
        self.x_ref[rows] = self.h[rows] @ self.x
        d = (self.x - self.x_ref)[inside]
        self.chi2[rows] = d @ inverse @ d

    def combined(self, name, point, lab):
        rows = [
            i for i in self.where(comparison=name, point=point) if self.rows[i]["lab"].lower() == lab.lower()
        ]
        g = np.zeros(len(self.x))
        for i in self.included(rows) or rows:
            g[i] = 1 / (self.u[i] ** 2 + self.u_ts[i] ** 2)
        return (g / g.sum() if rows else None), bool(self.included(rows))

    def readings(self, name, rows, regional):
        """Yield each lab that may link these results' artefact, with the weights of the results in its y."""
        if self.comparisons[name].manifest.get("reference") != "joint":
            yield from ((self.rows[i]["lab"], self.unit[i]) for i in self.included(rows))
            return
        point = self.rows[rows[0]]["point"]
        for lab in {self.rows[i]["lab"] for i in self.included(self.where(comparison=name, point=point))}:
            g, _ = self.combined(name, point, lab)
            yield lab, regional[rows[0]] + g - g @ regional

    def link(self, name, rows, parent_point, regional):
        manifest, z, lab_error, total_error, labs = self.comparisons[name].manifest, [], [], [], []
        stated = manifest.get("link_weights")
        for lab, of_y in self.readings(name, rows, regional):
            g, links = self.combined(manifest["linked_to"], parent_point, lab)
            if not links or (isinstance(stated, dict) and lab not in stated):
                continue
            labs.append(lab)
            y, mean, reference = of_y @ self.x, g @ self.x, g @ self.x_ref
            if manifest.get("link_scale") == "relative":
                z.append(y * reference / mean)
                lab_error.append(z[-1] * (of_y / y - g / mean))
                total_error.append(lab_error[-1] + z[-1] * (g @ self.h) / reference)
            else:
                z.append(y - mean + reference)
                lab_error.append(of_y - g)
                total_error.append(lab_error[-1] + g @ self.h)
        z, lab_error, total_error, v = (
            np.array(z),
            np.array(lab_error),
            np.array(total_error),
            self.covariance(name),
        )
        g = np.linalg.inv(lab_error @ v @ lab_error.T).sum(axis=1)
        if stated:
            g = np.array([1 if stated == "equal" else stated[lab] / labs.count(lab) for lab in labs])
        self.x_ref[rows], self.h[rows] = g @ z / g.sum(), g @ total_error / g.sum()
        inverse = np.linalg.inv(total_error @ v @ total_error.T)
        residuals = z - inverse.sum(axis=1) @ z / inverse.sum()
        self.chi2[rows] = residuals @ inverse @ residuals

    def figures(self, name):
        """Return the figures of each result of a comparison, by artefact, point, lab and entry."""
        v, found = self.covariance(name), {}
        ideal = (v - np.diag(self.u_ts**2)) * np.outer(self.u_base / self.u, self.u_base / self.u)
        for i in self.where(comparison=name):
            row, a = self.rows[i], self.unit[i] - self.h[i]
            g, _ = self.combined(name, row["point"], row["lab"])
            of_lab = g - g @ self.h
            found[row["artefact"], row["point"], row["lab"], row.get("entry") or ""] = {
                "x_ref": self.x_ref[i],
                "u_ref": np.sqrt(self.h[i] @ v @ self.h[i]),
                "chi2": self.chi2[i],
                "d": self.x[i] - self.x_ref[i],
                "u_d": np.sqrt(a @ v @ a),
                "weight": self.h[i, self.where(comparison=name, lab=row["lab"])].sum(),
                "rho": np.sqrt((a @ v @ a) / (a @ ideal @ a)),
                "combined_d": g @ (self.x - self.x_ref),
                "combined_u_d": np.sqrt(of_lab @ v @ of_lab),
            }
        return found

    def corrected_covariance(self, name):
        """Return the covariance matrix of the later measurements x′ − d, over all rows."""
        v, a = self.covariance(name), self.unit - self.h
        later = v - np.diag(self.u_ts**2)
        with_results = later.copy()
        np.fill_diagonal(with_results, self.persistent(name))
        return later + a @ v @ a.T - with_results @ a.T - a @ with_results
