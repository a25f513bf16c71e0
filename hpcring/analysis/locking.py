"""The distribution of the time that runs take to be proven locked, allowing for runs that end before."""

import numpy as np


def survival(lock_time: np.ndarray, duration: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Kaplan–Meier curve: times from 0, the share not proven locked just after each, and its error.

    Both arguments have a value for each run. A run whose lock time is NaN is censored: it is known only to
    outlast its duration. The error is Greenwood's, which is what resampling the seeds tends to.
    `scipy.stats.ecdf` gives the same curve, but only a clipped confidence interval in place of this error.
    """
    locked = np.isfinite(lock_time)
    time, time_index = np.unique(np.where(locked, lock_time, duration), return_inverse=True)
    events = np.bincount(time_index, weights=locked)
    at_risk = np.cumsum(np.bincount(time_index)[::-1])[::-1]
    share = np.cumprod(1 - events / at_risk)
    error = share * np.sqrt(np.cumsum(events / (at_risk * np.maximum(at_risk - events, 1))))
    return np.append(0.0, time), np.append(1.0, share), np.append(0.0, error)
