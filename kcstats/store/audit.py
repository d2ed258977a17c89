"""Count the published figures that a scenario reproduces, for the run's summary and for the pages."""

from dataclasses import dataclass

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.store.sql import literal


@dataclass(frozen=True)
class Reproduced:
    """How many figures were published, and how many of them agree with the recomputed ones."""

    n_references: int
    n_references_agreeing: int
    n_degrees: int
    n_degrees_agreeing: int

    @staticmethod
    def query(scenario: str) -> str:
        """Return the SQL whose one row holds these counts for a scenario."""
        counts = "SELECT count(*), count(*) FILTER (agrees)"
        where = f"WHERE scenario = {literal(scenario)}"
        return f"FROM ({counts} FROM reference_audit {where}), ({counts} FROM equivalence_audit {where})"

    @property
    def is_complete(self) -> bool:
        """Whether every published figure agrees."""
        return self.n_references_agreeing == self.n_references and self.n_degrees_agreeing == self.n_degrees

    def sentence(self) -> str:
        """Return the sentence that says what was reproduced, or "" if nothing was published."""
        parts = []
        if self.n_references:
            published = counted(self.n_references, "published reference value")
            parts.append(f"{self.n_references_agreeing:,} of {published}")
        if self.n_degrees:
            published = counted(
                self.n_degrees, "published degree of equivalence", "published degrees of equivalence"
            )
            parts.append(f"{self.n_degrees_agreeing:,} of {published}")
        return f"The analysis reproduces {listed(parts)}." if parts else ""
