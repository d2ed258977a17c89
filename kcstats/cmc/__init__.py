"""Registered claims (CMCs): the register, matching, evidence and verdicts. `steps` gives their order."""
