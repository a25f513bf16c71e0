"""The codes that hpcring is measured against. All integrate, in float64 and radians,

    dθ_i/dt = v_i = ω_i + sin(θ_{i+1} − 2θ_i + θ_{i−1})

and keep each site's time means of v and v², at least as accurately as RK4 does with a step of 0.1.
"""

from .calibration import libraries
from .compiled import fortran
from .problem import STEP, Solver, Timed

__all__ = ["STEP", "Solver", "Timed", "fortran", "libraries"]
