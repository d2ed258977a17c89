"""Print the manual's page on tables: python -m kcstats.tables > docs/tables.md"""

from kcstats.tables import PUBLIC

_INTRODUCTION = """\
# Tables

<!-- Written by `python -m kcstats.tables > docs/tables.md` from the declarations in kcstats/tables/. -->

`kcstats.duckdb` opens in DuckDB 1.0 and later. Each name below is a view that carries its natural key,
with a comment on every column. `kcstats.evaluate` gives the same tables as polars frames.

- A **point** is `comparison, artefact, condition, point`. A **result** adds `lab, entry`.
  Absent parts of a key are `''`.
- What is undefined is NULL, never NaN. Probabilities are fractions.
- Columns named `u…` are standard uncertainties. Claims are expanded.
- Rows come in no promised order.
- The schema `_store` is internal and may change with any version.
"""


def page() -> str:
    """Return the page as Markdown."""
    lines = [_INTRODUCTION, ", ".join(f"[{table.name}](#{table.name})" for table in PUBLIC)]
    for table in PUBLIC:
        lines += [
            "",
            f"## {table.name}",
            "",
            table.comment,
            "",
            "| column | type | meaning |",
            "|---|---|---|",
        ]
        lines += [f"| `{c.name}` | {c.type.lower()} | {c.comment} |" for c in table.public_columns]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
