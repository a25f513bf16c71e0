"""How long runs take to lock."""

import numpy as np


def survival(lock_time: np.ndarray, duration: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Kaplan and Meier's curve: times from 0, the share not proven locked just after each, and its error.

    A run whose lock time is NaN is known only to outlast its duration, so the curve ends there. The error is
    Greenwood's, which is what resampling the seeds tends to.
    """
    locked = np.isfinite(lock_time)
    time, where = np.unique(np.where(locked, lock_time, duration), return_inverse=True)
    events = np.bincount(where, weights=locked)
    at_risk = np.cumsum(np.bincount(where)[::-1])[::-1]
    share = np.cumprod(1 - events / at_risk)
    error = share * np.sqrt(np.cumsum(events / (at_risk * np.maximum(at_risk - events, 1))))
    return np.append(0.0, time), np.append(1.0, share), np.append(0.0, error)
