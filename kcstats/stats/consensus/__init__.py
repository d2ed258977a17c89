"""The fits behind the reference methods of one point. `kcstats.stats.methods` declares the methods.

`means` has the methods that fit a whole block of points at once. The others take one point at a time, as
`one_point` arranges: the two in `bootstrap`, the Bayesian ones in `hierarchical` with their `models` and
`quadrature`, and the `tree` that chooses among them. `uncertainty` replaces a method's own u_ref.
"""
