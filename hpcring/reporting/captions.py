"""What the report says under each figure, by the figure's file name."""

CAPTIONS = {
    "transition": "Means over seeds, with 68% errors. For exact thresholds: the share of samples that "
    "still have a level at Δ, and the mean Δ at which the last level ends.",
    "phase-diagram": "Means over seeds, a cell for each point of the grid. White has no finished run, or no "
    "known value. For exact thresholds: the mean Δ at which the last level ends.",
    "twists": "Where runs end: in a twisted state θ_i = 2πq i/N, of which q = 0 is in phase, or in none.",
    "observables": "Further means over seeds: χ is the susceptibility and U the Binder cumulant of F. The "
    "last panel has the change of ⟨F⟩ within the measuring window, which is zero in a stationary state.",
    "activity": "Slips and locking in time, with errors from the spread between rings. The measuring window "
    "is grey: averages over it stand for the long run only where the curves are flat. A curve of the slip "
    "rate ends where no ring slips any more.",
    "decay-curves": "The slip rate of the largest size where it stands clear of zero, and its local "
    "exponent. That is level for a power law, rises if the slips die, and falls to zero if they last.",
    "decay-collapse": "The collapse in time of the fitted points, and its residuals.",
    "rasters": "Where and when one sample slips. White is no slip, and a frame has the colour of its curves.",
    "lock-times": "Kaplan–Meier curves. A curve that ends above zero is censored there: its runs had not "
    "been proven locked when they ended.",
    "velocities": "The collective velocity of the locked runs.",
    "collapse": "The data; and, if they fix its parameters, their collapse and its residuals. Pale points "
    "lie outside the fit.",
    "drift": "The parameters under other cuts. The band is the quoted 68% interval.",
    "thresholds": "The shift of the mean threshold and the width of its distribution, with their leading "
    "power law.",
    "extrapolation": "Pseudo-critical points, with fits of limit + A N^−exponent where the sizes allow one.",
    "hysteresis": "The difference between the two directions, seed by seed, and its integral over Δ.",
}
