"""What `simulate` returns: a `Simulation`, and the records and samples in it."""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcring.model.lattice import Lattice
from hpcring.model.phases import TURN
from hpcring.observe.observables import twist


@dataclass(frozen=True)
class Trajectory:
    """Samples of a run at equal intervals in its measuring window, as `sample_every` asks for them.

    Attributes:
        time: The time of each sample, counted from the start of the transient.
        sites: The indices of the sampled sites.
        phases: The phases in [0, 2π), with the shape (times, sites). A whole lattice has (times, N, N).
        velocity: The velocities dθ_i/dt without any noise term, in the same shape.
    """

    time: np.ndarray
    sites: np.ndarray
    phases: np.ndarray
    velocity: np.ndarray


@dataclass(frozen=True)
class Activity:
    """The slips of a run in logarithmic bins of time, from t = 0 to its end.

    Attributes:
        edges: The times of the edges, of which there is one more than there are bins. The start of the
            measuring window is one of them. A bin includes its upper edge.
        slips: The number of slips in each bin, at all sites together.
        active: The number of sites that slipped at least once in each bin.
    """

    edges: np.ndarray
    slips: np.ndarray
    active: np.ndarray


@dataclass(frozen=True)
class Raster:
    """The slips of a run on a coarse grid of time and sites, from t = 0 to its end.

    Attributes:
        edges: The edges of the bins of time.
        site_edges: The edges of the bins of sites. Bin j has the sites from `site_edges[j]` up to, but not
            including, `site_edges[j + 1]`.
        slips: The number of slips in each cell, with the shape (bins of time, bins of sites).
    """

    edges: np.ndarray
    site_edges: np.ndarray
    slips: np.ndarray


@dataclass(frozen=True)
class Observed:
    """The samples of one number that `observe` asked for.

    Attributes:
        time: The time of each sample, counted from the start of the transient. They end where the run stops.
        values: The samples.
        mean: The mean over the time in the measuring window, or NaN if the run stopped before that.
        variance: The variance over that time.
    """

    time: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    mean: float
    variance: float


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`.

    Time means are over the measuring window, and v_i is dθ_i/dt without any noise term. A run that stopped as
    locked reports its exact limit t → ∞ in their place. The single numbers are those of a sweep's columns of
    the same names, except that no cutoff leaves any site out.

    Attributes:
        phases: The final phase of each site, in [0, 2π).
        F: The time mean of v_i² at each site. In a locked ring it is Ω².
        mean_velocity: The time mean of v_i at each site.
        variance: The time variance of v_i at each site.
        locked: Whether the certificate has proven that the ring locks. `False` means only "not proven".
        lock_time: The time of that proof, from the start of the transient, or NaN if there was none.
        winding: The final winding n = Σ x_i/2π, with each curvature x_i wrapped into (−π, π]. Another
            equation may take another angle for it: see docs/equations.md.
        velocity: The mean of `mean_velocity` over the ring. In a locked ring it is Ω.
        ipr: The inverse participation ratio Σ F_i² / (Σ F_i)². In a locked ring it is 1/N.
        variance_ipr: The same ratio of `variance`, or NaN if that is zero at every site.
        slips: The number of passages of any x_i, or other slip angle, through π in the measuring window, in
            either direction.
        order: The order parameter |Σ exp iθ_j|/N of the final phases.
        gradient_order: The same of their differences, |Σ exp i(θ_j − θ_{j−1})|/N.
        step: The step that was used in the measuring window. Where the fast method takes long strides, it is
            the base step of which they are multiples.
        trajectory: The samples that `sample_every` asked for, or `None`.
        activity: The slips in bins of time that `activity` asked for, or `None`.
        last_slip: The time of each site's last slip, with NaN where it had none. `None` without `activity`.
        raster: The slips by time and site that `raster` asked for, or `None`.
        observed: The `Observed` of each number that `observe` asked for, by the name of its column.
        stop_time: The time at which a limit of `stop_when` was passed, or NaN if none was.
    """

    phases: np.ndarray = field(repr=False)
    F: np.ndarray = field(repr=False)
    mean_velocity: np.ndarray = field(repr=False)
    variance: np.ndarray = field(repr=False)
    locked: bool
    lock_time: float
    winding: int
    velocity: float
    ipr: float
    variance_ipr: float
    slips: int
    order: float
    gradient_order: float
    step: float
    trajectory: Trajectory | None = field(repr=False)
    activity: Activity | None = field(default=None, repr=False)
    last_slip: np.ndarray | None = field(default=None, repr=False)
    raster: Raster | None = field(default=None, repr=False)
    observed: dict[str, Observed] = field(default_factory=dict, repr=False)
    stop_time: float = math.nan

    @property
    def twist(self) -> int | None:
        """The q of the twisted state θ_i = 2πq i/N in which the run ends, or `None` if it ends in none.

        Every θ_{i+1} − θ_i must lie within 0.1 radians of their mean, and −N/2 < q ≤ N/2.
        """
        q = twist(self.phases.reshape(1, -1) / TURN, Lattice(self.phases.ndim))[0]
        return None if np.isnan(q) else int(q)
