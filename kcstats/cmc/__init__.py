"""Registered claims (CMCs): the register, matching, evidence and verdicts.

`kcstats.pipeline.work.claims` gives the order of these steps.
"""
