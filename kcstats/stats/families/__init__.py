"""Reference values that span several points or several comparisons: joint fits, curves and links.

One idea serves all three. A reference value is a linear function of results, x_ref = hᵀx, so with
a = e_i − h a result has d = x_i − x_ref, u_ref² = hᵀVh and u_d² = aᵀVa, where V spans every result
that h touches.
"""
