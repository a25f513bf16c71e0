"""The start of the work array, where the generated passes and the driver find the numbers that they share."""

from hpcring.jit.simd import WIDE
from hpcring.model.language.expansion import MOST_SUMS

# The indices of single numbers. A switch is 0 or 1.
STEP = 0  # the length of a step, divided by 2π
KICK = 1  # the standard deviation of the noise in one step, in turns; 0 without noise
SLIP = 2  # the turns from the middle of its well at which an angle slips
SLIP_OFFSET = 3  # the constant in the slip angle, in turns
MEASURING = 4  # whether the sums of v and v² are added to
WATCHING = 5  # whether slips are looked for
AVERAGING = 6  # whether some sites are left out of the mean field
MEAN_PHASE = 7  # ψ, in turns
UNWRAPPING = 8  # whether the whole turns that wrapping takes off the phases are counted
CHANGES = 9  # with a tangent vector, the elements from any number in the work array to its change

# Where longer stretches begin.
COUNTING = 16  # the int64 numbers 0, 1, 2, ..., one for each lane
MEAN_FIELDS = COUNTING + WIDE  # the real and imaginary parts of Σ exp(inθ) over all sites, for each n in use
CONSTANTS = MEAN_FIELDS + 2 * (MOST_SUMS + 1)  # coefficients and weights

# The columns of a call of a generated pass. From OFFSETS on, there is one for each of its arrays.
ADDRESS, ROWS, LENGTH, ROW_PITCH, PLANE_PITCH, OFFSETS = range(1, 7)
