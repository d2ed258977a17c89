"""The hierarchical models by a slow, obvious quadrature: plain sums over fine grids, with no self-check.

It shares neither grids nor kernels with the product. Its densities are scipy's or the textbook's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import gammaln, log_ndtr, logsumexp, ndtr


@dataclass
class Posterior:
    x_ref: float
    u_ref: float
    tau: float
    half_width95: float
    u_d: np.ndarray
    d_half_width95: np.ndarray


def cells(edges):
    """The midpoint rule: nodes and widths."""
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def gauss_kernel(r, sigma, tau):
    return -0.5 * r**2 / (sigma**2 + tau**2) - np.log(np.hypot(sigma, tau))


def laplace_kernel(r, sigma, tau):
    kappa = 2**0.5 * sigma / np.maximum(tau, 1e-3 * sigma)
    sides = [kappa**2 / 2 - kappa * z + log_ndtr(z - kappa) for z in (r / sigma, -r / sigma)]
    return np.logaddexp(*sides) + np.log(kappa / sigma / 2)


def laplace_distribution(z):
    return 0.5 - np.sign(z) * np.expm1(-(2**0.5) * np.abs(z)) / 2


def sigma_nodes(u, dof, median_u, farthest):
    """Nodes of σ, and the logarithms of likelihood × prior × dσ."""
    if np.isinf(dof):
        return np.array([u]), np.zeros(1)
    high = np.log(max(farthest, median_u, u) / u) + 1 + 9 / dof
    sigma = u * np.exp(np.arange(-4, high, 0.8 / np.sqrt(2 * dof + 6)))
    likelihood = stats.chi2.logpdf(dof * u**2 / sigma**2, dof) - 2 * np.log(sigma)
    return sigma, likelihood + stats.halfcauchy.logpdf(sigma, scale=median_u) + np.log(sigma)


def stretched(smallest, largest, step):
    return smallest * np.sinh(np.arange(0, np.arcsinh(largest / smallest) + step, step))


def grids(x, u):
    """The edges of cells of τ and of μ, which crowd at the median and at two very precise results."""
    smallest = min(u.min(), mad(x) or np.inf) / 3
    far = max(np.ptp(x), u.max()) * np.exp(1 + 8 / (len(x) - 2))
    about = stretched(smallest, far, 0.07)
    centres = [np.median(x), *(x[lab] for lab in np.argsort(u)[:2] if u[lab] < np.median(u) / 10)]
    mu = np.unique([centre + side * about for centre in centres for side in (-1, 1)])
    return stretched(smallest, far, min(0.08, 0.25 / len(x) ** 0.5)), mu


def mad(x):
    return 1.4826 * np.median(np.abs(x - np.median(x)))


def log_prior(x, u, mu, tau, prior):
    of_tau = stats.halfcauchy.logpdf(tau, scale=mad(x) or np.median(u))
    return of_tau + (stats.t.logpdf(mu, 3, x.mean(), 0.5774 * x.std(ddof=1)) if prior == "nist" else 0)


def median(mass, edges):
    return CubicSpline(edges, np.r_[0, mass.cumsum()]).solve(0.5, extrapolate=False)[0]


def half_width(mass, edges, x_ref, sigma):
    """Of x_ref − μ + N(0, σ²), with μ uniform in each cell. `mass` is (σ, cells)."""

    def below(h):
        z = (h - x_ref + edges) / sigma[:, None]
        integral = np.maximum(z, 0) + stats.norm.pdf(z) - np.abs(z) * ndtr(-np.abs(z))  # of Φ
        narrow = np.diff(z) < 1e-3
        return (mass * np.where(narrow, ndtr(z[:, 1:]), np.diff(integral) / np.diff(z))).sum()

    return brentq(
        lambda h: below(h) - below(-h) - 0.95,
        0,
        np.ptp(edges) + 10 * sigma.max(),
        xtol=1e-14,
        rtol=1e-6,
        maxiter=500,
    )


def with_effect(mass, mu, edges, tau, distribution):
    """The mass (σ, τ, μ) in cells of μ − λ: (σ, cells)."""
    moved, held = 0, mass.sum(axis=0) > 1e-8
    for at, each in enumerate(tau):
        below = distribution((edges[1:-1] - mu[held[at], None]) / each)
        moved = moved + mass[:, at, held[at]] @ np.diff(below, prepend=0, append=1)
    return moved


def symmetric(x, u, dof, shape, prior="flat", dark=False, labs=None):
    """`shape` is "gauss" or "laplace"."""
    kernel = {"gauss": gauss_kernel, "laplace": laplace_kernel}[shape]
    tau_edges, edges = grids(x, u)
    (tau, tau_widths), (mu, widths) = cells(tau_edges), cells(edges)
    sigmas = [sigma_nodes(*lab, np.median(u), np.ptp(x)) for lab in zip(u, dof, strict=True)]

    def terms(lab):
        sigma, log_weights = sigmas[lab]
        return kernel(x[lab] - mu, sigma[:, None, None], tau[:, None]) + log_weights[:, None, None]

    kernels = [logsumexp(terms(lab), axis=0) for lab in range(len(x))]
    logs = sum(kernels) + log_prior(x, u, mu, tau[:, None], prior) + np.log(np.outer(tau_widths, widths))
    mass = np.exp(logs - logsumexp(logs))
    x_ref = (mass * mu).sum()
    variance, tau2 = (mass * (mu - x_ref) ** 2).sum(), mass.sum(axis=1) @ tau**2
    u_d, widths95 = [], []
    for lab in range(len(x)) if labs is None else labs:
        joint, sigma = mass * np.exp(terms(lab) - kernels[lab]), sigmas[lab][0]
        u_d.append(np.sqrt(variance + joint.sum(axis=(1, 2)) @ sigma**2 + dark * tau2))
        effect = ndtr if shape == "gauss" else laplace_distribution
        if dark:
            about = stretched(variance**0.5 / 3, 30 * (variance + tau2) ** 0.5, 0.05)
            wider = x_ref + np.r_[-about[:0:-1], about]
            widths95.append(half_width(with_effect(joint, mu, wider, tau, effect), wider, x_ref, sigma))
        else:
            widths95.append(half_width(joint.sum(axis=1), edges, x_ref, sigma))
    return Posterior(
        x_ref,
        variance**0.5,
        median(mass.sum(axis=1), tau_edges),
        half_width(mass.sum(axis=0)[None], edges, x_ref, np.array([1e-6 * variance**0.5])),
        np.array(u_d),
        np.array(widths95),
    )


def skew_effects(random, alpha, k):
    """Draws of λ/τ, straight from the definition."""
    delta = alpha / np.hypot(1, alpha)
    z1, z2 = random.standard_normal((2, *k.shape))
    t = (delta * np.abs(z1) + np.sqrt(1 - delta**2) * z2) / np.sqrt(random.chisquare(k) / k)
    mean, sd = skew_moments(alpha, k)
    return (t - mean) / sd


def skew_moments(alpha, k):
    mean = alpha / np.hypot(1, alpha) * np.sqrt(k / np.pi) * np.exp(gammaln((k - 1) / 2) - gammaln(k / 2))
    return mean, np.sqrt(k / (k - 2) - mean**2)


def skew(x, u, dof, mu, tau_edges, prior="flat", draws=400_000):
    """The skew-Student model on even nodes of μ that the caller chooses. Returns it without and with dark.

    A kernel is the closed form of λ's density, convolved with the lab's error by a sum over that error. The
    labs' figures come from draws of the grid's posterior.
    """
    random = np.random.default_rng(0)
    tau, tau_widths = cells(tau_edges)
    alpha = np.sinh(np.linspace(-3.4, 3.4, 17))
    k = 3 + cells(np.linspace(0, 7.2, 11))[0] ** 2
    z = np.linspace(-4.5, 4.5, 19)
    bell = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    sigmas = [sigma_nodes(*lab, np.median(u), np.ptp(x)) for lab in zip(u, dof, strict=True)]
    t = np.sinh(np.linspace(-12, 12, 3001))
    logs = np.zeros((len(alpha), len(k), len(tau), len(mu)))
    shares = [np.empty((len(sigma), *logs.shape), dtype=np.float32) for sigma, _ in sigmas]
    for a, b in np.ndindex(logs.shape[:2]):
        mean, sd = skew_moments(alpha[a], k[b])
        slant = alpha[a] * t * np.sqrt((k[b] + 1) / (k[b] + t * t))
        density = 2 * stats.t.pdf(t, k[b]) * stats.t.cdf(slant, k[b] + 1)
        omega = (tau / sd)[:, None, None]
        mass_of_t = (density * np.gradient(t))[::10] * 10
        for lab, (sigma, log_weights) in enumerate(sigmas):
            r, terms = (x[lab] - mu)[:, None], []
            for each in sigma:
                # The sum runs over the narrower of the two distributions.
                wide = omega[:, 0, 0] > 2 * each
                over_error = np.interp((r - each * z) / omega[wide] + mean, t, density) / omega[wide] @ bell
                residuals = (r - omega[~wide] * (t[::10] - mean)) / each
                over_effect = np.exp(-0.5 * residuals**2) / (each * (2 * np.pi) ** 0.5) @ mass_of_t
                terms.append(np.concatenate([over_effect, over_error]))
            terms = np.array(terms) * np.exp(log_weights - log_weights.max())[:, None, None] + 1e-300
            logs[a, b] += np.log(terms.sum(axis=0))
            shares[lab][:, a, b] = terms / terms.sum(axis=0)
    logs += (stats.norm.logpdf(alpha, scale=4) + np.log(np.hypot(1, alpha)))[:, None, None, None]
    logs += (stats.gamma.logpdf(k, 3, scale=4) + np.log(k - 3) / 2)[:, None, None]
    logs += log_prior(x, u, mu, tau[:, None], prior) + np.log(np.outer(tau_widths, np.gradient(mu)))
    mass = np.exp(logs - logsumexp(logs))
    x_ref = (mass * mu).sum()
    variance, tau_mass = (mass * (mu - x_ref) ** 2).sum(), mass.sum(axis=(0, 1, 3))
    a, b, c, d = np.unravel_index(random.choice(mass.size, draws, p=mass.ravel()), mass.shape)
    error = x_ref - np.interp(d + random.uniform(-0.5, 0.5, draws), np.arange(len(mu)), mu)
    effect = tau[c] * skew_effects(random, alpha[a], k[b])
    own, sigma2 = [], []
    for share, (sigma, _) in zip(shares, sigmas, strict=True):
        drawn = (share[:, a, b, c, d].cumsum(axis=0)[:-1] < random.random(draws)).sum(axis=0)
        own.append(sigma[drawn] * random.standard_normal(draws))
        sigma2.append((share * mass).sum(axis=(1, 2, 3, 4)) @ sigma**2)
    return [
        Posterior(
            x_ref,
            variance**0.5,
            median(tau_mass, tau_edges),
            np.quantile(np.abs(error), 0.95),
            np.sqrt(variance + np.array(sigma2) + dark * (tau_mass @ tau**2)),
            np.quantile(np.abs(error + np.array(own) + dark * effect), 0.95, axis=1),
        )
        for dark in (False, True)
    ]
