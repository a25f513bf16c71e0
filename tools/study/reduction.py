"""Reduces the results files of the study's sweeps to three of the small tables in docs/data.

Each public function takes the results of all sweeps by name (`sweeps.py`), and returns one table.
`tools/study/__init__.py` defines slips, bursting, clusters and points.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import hpcring
from tools.study.rings import LATE
from tools.study.sweeps import ORIGINS
from tools.study.tables import HALF_DECADES, POINT, slips_column

_KEPT = ("N", "delta", "seed", "duration", "lock_time", "F", "variance", "ipr")  # copied into `ring_table`
_CLUSTER_TIMES = 10 ** np.arange(3, 6, 0.125)  # the times at which clusters are counted
_SAME_PLACE = 128  # a cluster has stayed in place if it lies within this many sites of an earlier one


def decay_table(sweeps: dict[str, hpcring.Results]) -> pd.DataFrame:
    """Return the slip rate against time at each point, from random phases, as `export --activity` does."""
    return _longest([each.to_pandas("activity") for each in sweeps.values() if _start(each) == "random"])


def cluster_table(sweeps: dict[str, hpcring.Results]) -> pd.DataFrame:
    """Return, for each point and time t, the mean number of clusters per site that slip again after t."""
    frames = [pd.DataFrame(_densities(each)) for each in sweeps.values() if each.setting("profiles")]
    densities = _longest(frames).groupby([*POINT, "t_end"]).density
    return densities.agg(density="mean", error="sem").reset_index().rename(columns={"t_end": "t"})


def ring_table(sweeps: dict[str, hpcring.Results]) -> pd.DataFrame:
    """Return a row for each ring and duration. Where sweeps overlap, the first one counts.

    A row has the kind of start, the `_KEPT` columns of the results, and the counts of `_slips` and
    `_clusters`.
    """
    rings = pd.DataFrame(
        {"start": _start(results)}
        | {column: results[column][row] for column in _KEPT}
        | _slips(results.activity(row))
        | _clusters(results, row, sweeps.get(ORIGINS[name]))
        for name, results in sweeps.items()
        for row in range(len(results))
    )
    return rings.drop_duplicates(["start", *POINT, "seed", "duration"])


def _start(results: hpcring.Results) -> str:
    return results.protocol["start.state"]


def _longest(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the frames, taking each point from the frame that reaches the latest time."""
    joined = pd.concat(frame.assign(end=frame.t_end.max()) for frame in frames)
    longest = joined[joined.end == joined.groupby(POINT).end.transform("max")]
    return longest.drop(columns="end").sort_values([*POINT, "t_end"])


def _densities(results: hpcring.Results) -> Iterator[dict[str, float]]:
    """Yield the clusters per site that slip after `t_end`, for each ring and each time that it covers."""
    for row in range(len(results)):
        last_slip, point = _last_slip(results, row), {name: results[name][row] for name in POINT}
        for time in _CLUSTER_TIMES[results["duration"][row] * (1 - LATE) >= _CLUSTER_TIMES]:
            count = len(hpcring.find_clusters(last_slip, since=time))
            yield point | {"t_end": time, "density": count / len(last_slip)}


def _slips(activity: dict[str, np.ndarray]) -> dict[str, int]:
    """Count a ring's slips in the last quarter of its run (`late_slips`), and in each half decade of time."""
    edges, total = activity["edges"], np.append(0, np.cumsum(activity["slips"]))

    def after(time: float) -> int:
        return int(total[-1] - total[np.abs(edges - time).argmin()])

    return {"late_slips": after((1 - LATE) * edges[-1])} | {
        slips_column(power): after(10 ** (power - 0.5)) - after(10**power)
        for power in HALF_DECADES
        if 10**power <= edges[-1]
    }


def _clusters(results: hpcring.Results, row: int, origin: hpcring.Results | None) -> dict[str, int]:
    """Count the clusters that burst at the end of a run (`clusters`), if its sweep observed them.

    If the run carries on one of `origin`, also count those that lie where one burst at that run's end
    (`stayed`).
    """
    if "clusters" not in results:
        return {}
    counts = {"clusters": int(results.series("clusters", row)["values"][-1])}
    if origin is None:
        return counts
    (earlier,) = origin.rows(**{name: results[name][row] for name in (*POINT, "seed")})
    size, near = results["N"][row], np.arange(-_SAME_PLACE, _SAME_PLACE + 1)
    known = np.zeros(size, bool)
    for cluster in _bursting(origin, earlier):
        known[np.add.outer(cluster, near) % size] = True
    return counts | {"stayed": sum(known[cluster].any() for cluster in _bursting(results, row))}


def _bursting(results: hpcring.Results, row: int) -> list[np.ndarray]:
    """Return the sites of each cluster that bursts at the end of a run."""
    return hpcring.find_clusters(_last_slip(results, row), (1 - LATE) * results["duration"][row])


def _last_slip(results: hpcring.Results, row: int) -> np.ndarray:
    return results.records("profiles", [row], ("last_slip",))["last_slip"][0]
