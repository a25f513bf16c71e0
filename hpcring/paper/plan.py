"""The configs of the sweeps that `hpcring paper` runs, and the numbers that it takes from the paper.

`ensembles` gives the sweeps over many seeds, at one of two sizes of effort: `FULL`, or `QUICK` for `--quick`.
The other two functions give the configs of the single rings that Figs. 1 and 3 show. Nothing is run here. Δ
is the width of the distribution of natural frequencies, and docs/model.md defines the winding and the IPR.
"""

from dataclasses import dataclass
from typing import Any

Config = dict[str, Any]  # a sweep's config, with the keys of docs/config.md

SIZE = 256  # the paper's N
FIGURE_1 = ((0.0, 4), (0.4, 2), (1.0, -1))  # for each panel: Δ, and the winding that the paper shows
FIGURE_2 = (0.0, 0.2, 0.4, 1.0)  # the Δ of each panel
FIGURE_3 = (2.04, 3.0)  # the Δ of each panel
CRITICAL = 2.0  # the paper's Δ_c for uniform frequencies
JUST_BELOW = 1.98  # the Δ at which we test that every ring locks just below Δ_c
LORENTZIAN_PEAK = 0.06  # the Δ at which the paper finds the peak of the IPR for Lorentzian frequencies

# Times that let a locked ring relax fully. Its slowest mode decays at the rate (2π/N)² = 6e-4, so by e^-30.
_RELAXING = {"transient": 50_000, "measure": 250, "stop_when_locked": False}


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The ensemble sizes, grids and times of one reproduction.

    The paper states N, `runs_a_panel` and `seeds_a_point`. It gives no times, so the rest is our choice.
    """

    name: str
    runs_a_panel: int  # the runs at each Δ of Fig. 2
    seeds_a_point: int  # the runs at each Δ of Fig. 4
    basin_runs: int  # the runs at Δ = 0 that show how often each winding is reached
    relaxed_seeds: int  # the fully relaxed rings at each Δ of Fig. 1
    threshold_seeds: int  # the exact thresholds at each N
    uniform_deltas: tuple[float, ...]  # the points of Fig. 4a
    uniform_time: tuple[float, float]  # the transient and the measuring time there
    peak_seeds: int  # the runs at each Δ of the closer scan of the IPR's peak
    lorentzian_deltas: tuple[float, ...]  # the points of Fig. 4b
    lorentzian_time: tuple[float, float]  # the transient and the measuring time there
    other_sizes: tuple[tuple[int, int], ...]  # further N for the Lorentzian peak, each with its seeds
    scaled_deltas: tuple[float, ...]  # the values of N × Δ at those sizes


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
    """Return the config of each sweep by its name. All start from random phases, at K = 1.

    The costliest come first, so that the cores finish at about the same time. `Evidence` in `evidence.py`
    says what each sweep is for.
    """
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
        # 50 seeds are too few to test that the IPR peaks exactly at Δ_c. A longer step makes more affordable.
        "peak": {
            "grid": _grid((1.98, 1.99, 2.0, 2.01, 2.02, 2.04, 2.06), effort.peak_seeds),
            "time": _windows(effort.uniform_time) | {"step": 0.2},
        },
        **sizes,
        "bands": {"grid": _grid(FIGURE_2, effort.runs_a_panel)},
        "basins": {"grid": _grid((0.0,), effort.basin_runs)},
        # These do not stop once proven locked, since a run that does takes its Ω from the formula under test.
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
    """Return the config of one ring of Fig. 1, with the phases of all its sites recorded in time.

    It repeats a run of Fig. 2 with the same step, and so reaches the same winding, but goes on until the ring
    has relaxed.
    """
    return {
        "grid": _grid((delta,), [seed]),
        "time": _RELAXING,
        "record": {"profiles": True, "trajectory": {"every": 0.5}},
    }


def bursting_example(effort: Effort, delta: float, seed: int, sites: list[int]) -> Config:
    """Return the config of one ring of Fig. 3: a run of Fig. 4a again, with `sites` recorded in time."""
    return {
        "grid": _grid((delta,), [seed]),
        "time": _windows(effort.uniform_time),
        "record": {"profiles": True, "trajectory": {"every": 0.1, "sites": sites}},
    }


def _grid(deltas: tuple[float, ...], seeds: int | list[int]) -> Config:
    return {"N": SIZE, "delta": list(deltas), "seeds": seeds}


def _windows(times: tuple[float, float]) -> Config:
    return {"transient": times[0], "measure": times[1]}
