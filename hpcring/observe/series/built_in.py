"""The built-in observables. docs/observables.md defines them, and `base.py` describes the hooks."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpcring.observe.clusters import find_clusters
from hpcring.observe.recorders.base import Arrays, Samples
from hpcring.observe.series.base import Observable

if TYPE_CHECKING:  # configs are read without loading numba
    from hpcring.engine.slips import SlipLog

MOST_HARMONIC = 1000
MOST_EXPONENTS, MOST_TANGENT_ELEMENTS = 1024, 2**27  # the second counts exponents × sites


@dataclass(frozen=True, kw_only=True)
class Order(Observable):
    """The order parameter |⟨exp(inθ)⟩|, where n is the `harmonic`."""

    harmonic: int = 1

    def check(self) -> None:
        super().check()
        if self.harmonic > MOST_HARMONIC:
            raise self.refusal(f"{self.harmonic} is above the limit. Use 1 to {MOST_HARMONIC}", "harmonic")

    @property
    def work(self) -> float:
        return 0.7 * self.evaluations

    def measure(self, state: Arrays, samples: Samples) -> np.ndarray:
        from hpcring.model.order import order_parameters

        return order_parameters(samples.phases[0], samples.places, samples.rows, float(self.harmonic))[
            :, None
        ]


@dataclass(frozen=True, kw_only=True)
class Roughness(Observable):
    """The variance over the sites of the unwrapped phases."""

    unwraps = True

    @property
    def work(self) -> float:
        return 1.5 * self.evaluations

    def measure(self, state: Arrays, samples: Samples) -> np.ndarray:
        from hpcring.model.order import roughnesses

        return roughnesses(*samples.phases, samples.places, samples.rows)[:, None]


@dataclass(frozen=True, kw_only=True)
class Clusters(Observable):
    """The number of clusters, as `find_clusters` groups them, of the sites that slipped in an interval."""

    gap: int = 128

    spans_time = follows_slips = True

    @classmethod
    def samples_phases(cls) -> bool:
        return False

    def at_once(self, may_stop: bool) -> int:
        return 1

    def check(self) -> None:
        super().check()
        if self.protocol.model.lattice.dimension > 1:
            raise self.refusal("clusters are found along a ring or a chain, and not on a lattice. Remove it")

    @property
    def state_bytes(self) -> int:
        return super().state_bytes + 8 * self.size

    def start(self, runs: int) -> Arrays:
        """`last` has the step of each site's latest slip, or 0 if it has had none."""
        return super().start(runs) | {"last": np.zeros((runs, self.size), np.int64)}

    def slipped(self, state: Arrays, log: "SlipLog") -> None:
        unused, edges = np.zeros((len(state["last"]), 1), np.int64), np.array([0, self.protocol.end])
        log.add_to_bins((unused,) * 3, state["last"], edges, edges[:1])

    def measure(self, state: Arrays, samples: Samples) -> np.ndarray:
        (tick,) = samples.ticks
        since = tick / 10 ** (1 / self.per_decade) if self.per_decade else max(0, tick - self.spacing)
        rows, batch = samples.rows, samples.batch
        ticks = state["last"][rows] / batch.slip_steps[rows, None]
        ticks[~batch.resolved[rows]] = tick  # an averaged site slips all the time
        if not self.protocol.model.lattice.periodic:  # the two ends of a chain are no neighbours
            ticks = np.pad(ticks, [(0, 0), (0, min(self.gap, self.size))])
        return np.reshape([len(find_clusters(ring, since, self.gap)) for ring in ticks], (-1, 1, 1))


@dataclass(frozen=True, kw_only=True)
class Lyapunov(Observable):
    """The first `count` Lyapunov exponents, from the growth of tangent vectors (`engine/tangents.py`).

    It stores the logarithm of their growth since t = 0. A sample is the rate of that over one interval.
    """

    count: int = 1

    spans_time = True

    @property
    def columns(self) -> list[str]:
        return [f"{self.name}_{number + 1}" for number in range(self.count)]

    @property
    def tangent_vectors(self) -> int:
        return self.count

    def at_once(self, may_stop: bool) -> int:
        return 1

    def check(self) -> None:
        method = self.protocol.method
        if self.protocol.model.noise_rate:
            raise self.refusal("Lyapunov exponents are computed only without noise. Remove one of the two")
        if not method.has_tangents:
            raise self.refusal(f"the method {method.name} gives no Lyapunov exponents. Use rk4")
        if self.count > (most := min(self.size, MOST_EXPONENTS, MOST_TANGENT_ELEMENTS // self.size)):
            problem = f"{self.count} exponents are too many for {self.size:,} sites. Ask for at most {most}"
            raise self.refusal(problem, "count")
        super().check()

    @property
    def state_bytes(self) -> int:
        return super().state_bytes + 8 * self.count * self.size

    @property
    def working_bytes(self) -> int:
        integrating = partial(self.protocol.method.working_bytes, self.size, logging_slips=False)
        return 2 * self.state_bytes + integrating(vectors=self.count) - integrating()

    @property
    def work(self) -> float:
        return self.count * self.protocol.end * self.protocol.method.step_cost

    def measure(self, state: Arrays, samples: Samples) -> np.ndarray:
        from hpcring.engine.tangents import log_growth

        return log_growth(samples.batch.state, samples.rows)[..., None]

    def series(self, stored: np.ndarray, ticks: np.ndarray) -> np.ndarray:
        return np.diff(stored) / np.diff(self.protocol.edge_times(ticks))


BUILT_IN: dict[str, type[Observable]] = {
    "order": Order,
    "roughness": Roughness,
    "clusters": Clusters,
    "lyapunov": Lyapunov,
}
