"""The analysis turns a batch's validated tables into reference values, degrees of equivalence and verdicts.

`batch.py` has the order of the steps. The formulas themselves are in `kcstats.stats`.
"""
