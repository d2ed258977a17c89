"""Reference values that are weighted sums of results: joint fits, curves and links.

Such a reference value is x_ref = hᵀx, where h holds a weight for each result. With a = e_i − h, result i has

    d = x_i − x_ref        u_ref² = hᵀVh        u_d² = aᵀVa

V is the covariance matrix of the results. It is only ever built for a *block*: the few results that one fit
touches. Blocks of the same shape are computed together, so most arrays here have the shape
(blocks, results) or (blocks, results, results).

Read the modules in this order:

    covariance.py   builds V
    fit.py          finds h from a design matrix, by least squares or with any weights
    designs.py      holds the design matrices of the joint fit and the curve
    curves.py       fits a curve whose abscissae are uncertain too
    sums.py         carries h from one comparison to the next, and finds the variance of any weighted sum
    links.py        links a comparison to its parent
    arrays.py       offers all this as public functions
    indexing.py     has small tools to number things and to sort them into blocks
"""
