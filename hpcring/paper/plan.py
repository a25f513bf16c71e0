"""The sweeps behind the figures and the claims, as configs."""

from dataclasses import dataclass
from typing import Any

Config = dict[str, Any]

SIZE = 256
FIGURE_1 = ((0.0, 4), (0.4, 2), (1.0, -1))  # Δ, and the winding that the paper shows there
FIGURE_2 = (0.0, 0.2, 0.4, 1.0)
FIGURE_3 = (2.04, 3.0)
CRITICAL, JUST_BELOW, LORENTZIAN_PEAK = 2.0, 1.98, 0.06

# The slowest mode decays at (2π/N)² = 6e-4, so this leaves e^-30 of it.
_RELAXING = {"transient": 50_000, "measure": 250, "stop_when_locked": False}


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How much is computed. The paper fixes N and the first two counts, and gives no times."""

    name: str
    runs_a_panel: int
    seeds_a_point: int
    basin_runs: int
    relaxed_seeds: int
    threshold_seeds: int
    uniform_deltas: tuple[float, ...]
    uniform_time: tuple[float, float]  # transient, measure
    peak_seeds: int
    lorentzian_deltas: tuple[float, ...]
    lorentzian_time: tuple[float, float]
    other_sizes: tuple[tuple[int, int], ...]  # N and seeds, for the Lorentzian peak
    scaled_deltas: tuple[float, ...]  # N Δ at those sizes


FULL = Effort(
    name="full",
    runs_a_panel=5000,
    seeds_a_point=50,
    basin_runs=40_000,
    relaxed_seeds=8,
    threshold_seeds=1000,
    uniform_deltas=(
        *(1.0, 1.2, 1.4, 1.6, 1.8, 1.9, 1.94, 1.96, 1.98, 1.99, 2.0),
        *(2.01, 2.02, 2.04, 2.06, 2.1, 2.15, 2.2, 2.3, 2.4, 2.6, 2.8, 3.0),
    ),
    uniform_time=(4000, 2000),
    peak_seeds=200,
    lorentzian_deltas=(0.002, 0.004, 0.007, 0.01, 0.014, 0.02, 0.028, 0.04, 0.06, 0.08, 0.11, 0.15, 0.2),
    lorentzian_time=(1000, 1000),
    other_sizes=((64, 200), (128, 200), (512, 200)),
    scaled_deltas=(1, 1.6, 2.5, 4, 6.3, 10, 16, 25),
)

QUICK = Effort(
    name="quick",
    runs_a_panel=300,
    seeds_a_point=8,
    basin_runs=1000,
    relaxed_seeds=1,
    threshold_seeds=30,
    uniform_deltas=(1.0, 1.8, 1.98, 2.0, 2.04, 2.1, 2.4, 3.0),
    uniform_time=(400, 200),
    peak_seeds=8,
    lorentzian_deltas=(0.002, 0.007, 0.02, 0.06, 0.11, 0.2),
    lorentzian_time=(100, 100),
    other_sizes=((32, 40), (64, 20)),
    scaled_deltas=(0.5, 1.6, 5, 16, 50),
)


def ensembles(effort: Effort) -> dict[str, Config]:
    """By name, the costliest first. All start from random phases, at K = 1."""
    lorentzian = {"model": {"distribution": "lorentzian"}, "time": _windows(effort.lorentzian_time)}
    scaled = {"center": 0, "scaled": list(effort.scaled_deltas), "exponent": 1}
    sizes = {
        f"lorentzian-{size}": lorentzian | {"grid": {"N": size, "delta": scaled, "seeds": seeds}}
        for size, seeds in reversed(effort.other_sizes)
    }
    return {
        "uniform": {
            "grid": _grid(effort.uniform_deltas, effort.seeds_a_point),
            "time": _windows(effort.uniform_time),
            "record": {"profiles": True},
        },
        "lorentzian": lorentzian | {"grid": _grid(effort.lorentzian_deltas, effort.seeds_a_point)},
        # 50 seeds place the IPR's peak too loosely to test "exactly". The longer step pays for more.
        "peak": {
            "grid": _grid((1.98, 1.99, 2.0, 2.01, 2.02, 2.04, 2.06), effort.peak_seeds),
            "time": _windows(effort.uniform_time) | {"step": 0.2},
        },
        **sizes,
        "bands": {"grid": _grid(FIGURE_2, effort.runs_a_panel)},
        "basins": {"grid": _grid((0.0,), effort.basin_runs)},
        # Integrated to the end: a run stopped by the certificate takes its Ω from the formula under test.
        "relaxed": {
            "grid": _grid(tuple(delta for delta, _ in FIGURE_1), effort.relaxed_seeds),
            "time": _RELAXING | {"step": 0.25},  # RK4 keeps a locked state exactly, at any stable step
            "record": {"profiles": True},
        },
        "thresholds": {
            "mode": "threshold",
            "grid": {"N": [SIZE // 2, SIZE, 4 * SIZE, 16 * SIZE], "seeds": effort.threshold_seeds},
        },
    }


def locked_example(delta: float, seed: int) -> Config:
    """One ring of Fig. 1: a run of Fig. 2 again, with the same step and so the same winding, to its end."""
    return {
        "grid": _grid((delta,), [seed]),
        "time": _RELAXING,
        "record": {"profiles": True, "trajectory": {"every": 0.5}},
    }


def bursting_example(effort: Effort, delta: float, seed: int, sites: list[int]) -> Config:
    """One ring of Fig. 3: a run of the uniform sweep again, with these sites sampled."""
    return {
        "grid": _grid((delta,), [seed]),
        "time": _windows(effort.uniform_time),
        "record": {"profiles": True, "trajectory": {"every": 0.1, "sites": sites}},
    }


def _grid(deltas: tuple[float, ...], seeds: int | list[int]) -> Config:
    return {"N": SIZE, "delta": list(deltas), "seeds": seeds}


def _windows(times: tuple[float, float]) -> Config:
    return {"transient": times[0], "measure": times[1]}
