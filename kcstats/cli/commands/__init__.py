"""The commands and their flags. Importing this package adds them to the application."""

from kcstats.cli.commands import answers, inputs, reports, runs, studies, upkeep

__all__ = ["answers", "inputs", "reports", "runs", "studies", "upkeep"]
