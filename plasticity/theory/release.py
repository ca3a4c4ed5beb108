"""The statistics of depressing release sites (Loebel et al. 2013)."""

from typing import Any, NamedTuple

import numpy as np

from plasticity.theory._arrays import inside, plain, ratio


class ReleaseMoments(NamedTuple):
    """The statistics of the responses to a train; the last axes run over its pulses."""

    mean: np.ndarray
    variance: np.ndarray
    failures: np.ndarray
    covariance: np.ndarray

    @property
    def cv(self) -> np.ndarray:
        """The coefficient of variation."""
        return np.sqrt(self.variance) / abs(self.mean)


def release_chances(gaps: Any, use: Any, tau_rec: Any, first: float = 1.0) -> np.ndarray:
    """The chance that one site releases at each pulse, if it is full at the first with `first`."""
    stays_empty = np.exp(-gaps / tau_rec)
    use = use * np.ones((*stays_empty.shape[:-1], stays_empty.shape[-1] + 1))
    full = np.full(use.shape, first)
    for pulse in range(1, use.shape[-1]):
        left = full[..., pulse - 1] * (1 - use[..., pulse - 1])
        full[..., pulse] = 1 - (1 - left) * stays_empty[..., pulse - 1]
    return use * full


def facilitated(p: Any, kept: np.ndarray) -> np.ndarray:
    """The use at each pulse, if the share `kept` of facilitation outlasts each interval."""
    kept = kept * (1 - p)
    use = p * np.ones((*kept.shape[:-1], kept.shape[-1] + 1))
    for pulse in range(kept.shape[-1]):
        use[..., pulse + 1] += use[..., pulse] * kept[..., pulse]
    return use


def release_moments(
    times: Any,
    sites: Any,
    p_release: Any,
    q: Any,
    tau_rec: Any,
    *,
    noise: Any = 0,
    tau_fac: Any = None,
    q_cv: Any = 0,
) -> ReleaseMoments:
    """The exact mean, variance, failure rate and covariance of a train's responses, from rest.

    If a site releases at pulse μ with chance p_μ, the mean is N·q·p_μ, the variance
    q²·N·p_μ·(1 − p_μ + CV_q²) + noise², and the failure rate (1 − p_μ)^N.

    Parameters
    ----------
    times
        Of the pulses, in the unit of `tau_rec` and `tau_fac`.
    sites, p_release, q, tau_rec, tau_fac, q_cv
        As for `ReleaseSites`, as plain numbers or arrays.
    noise
        The standard deviation of the background, in the unit of `q`.

    Examples
    --------
    >>> release_moments([0, 50], 10, 0.5, 0.2, 500).mean.round(3)
    array([1.   , 0.548])
    """
    gaps = inside("the intervals between times", np.diff(plain("times", times)))
    sites, p, q, tau, noise, q_cv = (
        value[..., None]
        for value in np.broadcast_arrays(
            plain("sites", sites, 0),
            plain("p_release", p_release, 0, 1),
            plain("q", q),
            inside("tau_rec", tau_rec),
            plain("noise", noise, 0),
            plain("q_cv", q_cv, 0),
        )
    )
    use = p * np.ones(len(gaps) + 1)
    if tau_fac is not None:
        use = facilitated(p, np.exp(-gaps / np.asarray(inside("tau_fac", tau_fac))[..., None]))
    chance = release_chances(gaps, use, tau)
    variance = q**2 * sites * chance * (1 - chance + q_cv**2) + noise**2
    covariance = variance[..., None] * np.eye(len(gaps) + 1)
    for pulse in range(len(gaps)):
        # Sites are independent, and one that has just released is as one that starts empty.
        again = release_chances(gaps[pulse:], use[..., pulse:], tau, first=0.0)[..., 1:]
        shared = sites * q**2 * chance[..., pulse, None] * (again - chance[..., pulse + 1 :])
        covariance[..., pulse, pulse + 1 :] = covariance[..., pulse + 1 :, pulse] = shared
    return ReleaseMoments(sites * q * chance, variance, (1 - chance) ** sites, covariance)


def p_and_q(mean: Any, variance: Any, sites: Any) -> tuple[Any, Any]:
    """P and q of a binomial synapse: q = σ²/μ + μ/N, and P = μ/(N·q).

    Examples
    --------
    >>> p_and_q(1.0, 0.1, 10)
    (0.5, 0.2)
    """
    mean = ratio(mean, 1)
    q = ratio(variance, mean) + ratio(mean, sites)
    return mean / (sites * q), q
