"""Scaling fits of curves with error bars. Nothing here knows of rings, files or figures.

There are four analyses, each with one module to start from:

- `collapse` fits y = N^kappa f((x - critical) N^inv_nu) to curves y(x) of several sizes N. Its input is
  defined in `curves`, and the power-law and BKT forms in `forms`. It fits with `start`, `master_curve`,
  `window` and `noise`. Then `diagnostics`, `corrections`, `checks`, `other_forms` and `verdict` decide what
  may be quoted.
- `landmarks` finds a pseudo-critical point for each size, with the help of `peaks`. `extrapolation` takes
  such a sequence to infinite N.
- `decay` fits curves y(t) in time. Its input is defined in `histories`. It uses `time_noise`, `finite`,
  `slopes`, `time_fit` and `laws`.
- `search` finds a crossing or a peak in single noisy samples, after `scan` has counted them.

Fitted numbers are returned as `estimate.Estimate`. The user's pages are docs/scaling.md and docs/decay.md.
"""
