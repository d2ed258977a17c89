"""The analysis turns a batch's validated tables into reference values, degrees of equivalence and verdicts.

`plan.py` decides which fit each point gets, and `survey.py` warns of what is wrong with that plan.
`batch.py` has the order of the steps. The formulas themselves are in `kcstats.stats`.
"""
