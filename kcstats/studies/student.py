"""Fit Student's t about 0 by maximum likelihood, to many resamples of the same values at once.

`scipy.stats.t.fit` gives the same answer, but it is too slow for hundreds of resamples of each lab.
"""

import numpy as np
from scipy.special import digamma, polygamma

from kcstats.stats.points import Floats

# For normal errors the likelihood has no maximum, so the degrees of freedom need an upper limit.
FEWEST_DOF, MOST_DOF = 0.5, 100.0
_MOST_STEPS = 100


def fit_student(
    z: Floats, shares: Floats, start: tuple[float, float], tolerance: float
) -> tuple[Floats, Floats]:
    """Return the degrees of freedom ν and the scale s of each sample.

    A sample is a row of `shares`, which says what share of it each value of `z` has. The method is Fisher's
    scoring in 1/ν and log s, from the ν and s in `start`. It ends when no step is larger than `tolerance`.
    """
    dof, scale = (np.full(len(shares), value) for value in start)
    damping = np.ones(len(shares))
    last_step = np.zeros(len(shares))
    for _ in range(_MOST_STEPS):
        # These are the slopes of the mean log-likelihood, in log s and in ν.
        q = z**2 / (dof * scale**2)[:, None]
        slope_s = (dof + 1) * np.vecdot(shares, q / (1 + q)) - 1
        mean_log = np.vecdot(shares, np.log1p(q))
        slope_dof = (digamma((dof + 1) / 2) - digamma(dof / 2) - mean_log + slope_s / dof) / 2

        # These are the three entries of Fisher's information matrix.
        of_s = 2 * dof / (dof + 3)
        of_both = -2 / ((dof + 1) * (dof + 3))
        of_dof = (polygamma(1, dof / 2) - polygamma(1, (dof + 1) / 2)) / 4 + of_both * (dof + 5) / (4 * dof)

        wanted = -(slope_dof - slope_s * of_both / of_s) / (of_dof - of_both**2 / of_s) / dof**2
        damping[wanted * last_step < -(last_step**2) / 2] /= 2  # A single outlier can make the steps swing.
        inverse = np.clip(1 / dof + damping * np.clip(wanted, -0.2, 0.2), 1 / MOST_DOF, 1 / FEWEST_DOF)
        last_step = inverse - 1 / dof
        step_s = np.clip((slope_s + of_both * last_step * dof**2) / of_s, -0.5, 0.5)
        dof, scale = 1 / inverse, scale * np.exp(step_s)
        if np.all(np.hypot(last_step, step_s) < tolerance):
            break
    return dof, scale
