"""Numbers, units and dates: one answer for results, references and claims alike."""
