"""What the report says under each figure, by the figure's file name."""

CAPTIONS = {
    "transition": "Means over seeds, with 68% errors. For exact thresholds: the share of samples that "
    "still have a level (a locked state) at Δ, and the mean Δ at which the last level ends.",
    "answer": "What the search has found at each size, with 68% errors.",
    "answer-along": "What the search has found along the other axis, with 68% errors.",
    "search": "The runs behind each answer: their means in narrow bins, and below how many lie there. The "
    "red band is the answer with its 68% error. A censored run is carried on by the time that is "
    "left to such a run at the answer.",
    "phase-diagram": "Means over seeds, a cell for each point of the grid. White has no finished run, or no "
    "known value. For exact thresholds: the mean Δ at which the last level ends.",
    "lattice": "One sample at the end of its run, with a cell for each site. Of a cubic lattice, this is the "
    "middle plane.",
    "twists": "Where runs end: in a twisted state θ_i = 2πq i/N, of which q = 0 is in phase, or in none.",
    "observables": "Further means over seeds: χ is the susceptibility and U the Binder cumulant of F. The "
    "last panel has the change of ⟨F⟩ within the measuring window, which is zero in a stationary state.",
    "sampled": "What the config observes, over the measuring window and the seeds: the mean, the "
    "susceptibility χ and the Binder cumulant U.",
    "series": "What the config observes, against time: means over the seeds, with 68% errors.",
    "lifetimes": "Kaplan–Meier curves of the time until a run meets its condition. A curve that ends above "
    "zero is censored there. With three sizes or more, the mean time is fitted by an exponential in N.",
    "activity": "Slips and locking in time, with errors from the spread between rings. The measuring window "
    "is grey: averages over it stand for the long run only where the curves are flat. A curve of the slip "
    "rate ends where no ring slips any more.",
    "decay-curves": "The curves of the largest size where they stand clear of zero, and their local "
    "exponents. One is level for a power law, rises if the curve turns away from that, and falls to zero if "
    "it levels off.",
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
    "hysteresis": "The difference between the two directions, seed by seed, and its integral.",
}
