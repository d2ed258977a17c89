"""Read numbers, units, intervals and dates, in the same way for results, references and claims."""
