"""Fits whose scope is a group of points or a family. `kcstats.stats.families` has the ideas."""
