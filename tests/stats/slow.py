"""Slow, obvious second calculations, straight from the definitions."""

from itertools import combinations

import numpy as np
from scipy.stats import chi2


def least_squares(x, covariance):
    """The mean, its variance and χ²."""
    inverse = np.linalg.inv(covariance)
    mean = inverse.sum(0) @ x / inverse.sum()
    return mean, 1 / inverse.sum(), (x - mean) @ inverse @ (x - mean)


def passing_subsets(x, covariance, alpha=0.05):
    """All the largest consistent subsets, the chosen one first."""
    for size in range(len(x), 1, -1):
        limit, found = chi2.isf(alpha, size - 1), []
        for subset in map(list, combinations(range(len(x)), size)):
            _, variance, value = least_squares(x[subset], covariance[np.ix_(subset, subset)])
            if value <= limit:
                found.append((round(value, 9), round(variance, 11), subset))
        if found:
            return [subset for *_, subset in sorted(found)]
    return []


def restricted_deviance(x, covariance, t):
    """For an array of τ²."""
    widened = covariance + t[:, None, None] * np.eye(len(x))
    inverse = np.linalg.inv(widened)
    total = inverse.sum((1, 2))
    residual = x - (inverse.sum(1) @ x / total)[:, None]
    return (
        np.linalg.slogdet(widened)[1] + np.log(total) + np.einsum("ti,tij,tj->t", residual, inverse, residual)
    )


def random_correlation(random, n):
    loading = random.uniform(-0.5, 0.9, n)
    return np.outer(loading, loading) + np.diag(1 - loading**2)
