"""What observables cost, and what stopping on a condition saves."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import hpcring
from hpcring.engine.protocol import make_protocol
from hpcring.observe.series.requests import observables, read_requests
from tools.benchmark.records import slices
from tools.benchmark.timing import abreast, in_turns, judged, ratio
from tools.benchmark.typed import PAPER, cost

CHIMERAS = Path(__file__).parents[2] / "configs/gallery/chimeras.yaml"
_ALL_TO_ALL = {"equation": "omega + 2 * mean(sin(theta[j] - theta[0]) for j in everyone)"}
# The side of each run, how many make a batch, and the keys of its model.
_RUNS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "the paper's ring, N = 64": (64, 1, {}),
    "the paper's ring, N = 256": (256, 1, {}),
    "a batch of 128 such rings": (256, 128, {}),
    "the paper's ring, N = 4096": (4096, 1, {}),
    "the paper's ring, N = 2¹⁸": (2**18, 1, {}),
    "with a lag, N = 4096": (4096, 1, {"lag": 0.3}),
    "all to all, N = 4096": (4096, 1, _ALL_TO_ALL),
    "a square lattice of 64²": (64, 1, {"coupling": 0, "pairwise": 0.5, "dimension": 2}),
}
_SITE_TIME = 2**24  # the sites × time of one batch


def _seconds(task: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    began = time.perf_counter()
    task(*arguments, **options)
    return time.perf_counter() - began


def _against_plain(
    side: int, runs: int, model: dict[str, Any], entries: list[Any], rounds: int
) -> list[float]:
    """The time of a batch with each of these entries of `observe`, over that of the batch without."""
    sites = side ** model.get("dimension", 1)
    protocol = make_protocol(transient=0, measure=max(100, _SITE_TIME // (sites * runs)), size=side, **model)
    kinds = [
        [],
        *(observables(read_requests({"x": each}, Path()), {}, protocol, sites, {}) for each in entries),
    ]
    times = [abreast([slices(protocol, sites, runs, 2.2, each) for each in kinds]) for _ in range(1 + rounds)]
    plain, *others = np.transpose(times[1:])  # the first round compiles
    return [ratio(each, plain) for each in others]


def sampling(_: Path) -> Iterator[str]:
    """what sampling at every unit of time adds to a run"""
    entries = [{"of": name, "every": 1} for name in ("order", "roughness")]
    for name, run in _RUNS.items():
        order, roughness = (100 * each - 100 for each in _against_plain(*run, entries, 7))
        yield f"{name}: order {judged(order, '%', at_most=10)}, roughness {judged(roughness, '%')}"
    own = {"of": lambda ring: np.mean(np.cos(np.diff(ring.phases)) < 0), "every": 10}
    (slower,) = _against_plain(256, 32, {}, [own], 3)
    yield f"a short function of one's own at every tenth unit, N = 256: {judged(100 * slower - 100, '%')}"


def exponents(_: Path) -> Iterator[str]:
    """a run with many Lyapunov exponents, or with the largest, against the run alone"""
    for sites, count in ((1024, 8), (1024, 32), (32, 32)):
        plain = partial(cost, PAPER, sites, 2**25 // sites)
        spectrum = {"x": {"of": "lyapunov", "count": count}}
        observed = partial(cost, PAPER, sites, 2**25 // (sites * count), observe=spectrum)
        times = in_turns({"plain": plain, "observed": observed}, 5)
        each, whole = np.median(times["observed"]) / count, ratio(times["observed"], times["plain"])
        yield (
            f"{count} exponents at N = {sites}: {each:.3g} ns a site, step and exponent; "
            f"{whole:.3g}× a plain step, or {whole / count:.3g}× for each"
        )
    for name, run in _RUNS.items():
        yield f"{name}: {judged(*_against_plain(*run, ['lyapunov'], 3), '×', at_most=3)}"
    (four,) = _against_plain(4096, 1, {}, [{"of": "lyapunov", "count": 4}], 1)
    yield f"four exponents at N = 4096: {judged(four, '×')}"


def stopping(folder: Path) -> Iterator[str]:
    """the gallery's sweep of chimeras, with 16 seeds, without its condition against with it"""
    config = yaml.safe_load(CHIMERAS.read_text())
    config["grid"]["seeds"] = 16
    endless = config | {"time": config["time"] | {"stop_when": None}}
    hpcring.run(config | {"grid": config["grid"] | {"seeds": 1}}, folder / "compiling.h5")
    stopped, whole = (_seconds(hpcring.run, each, folder / f"{id(each)}.h5") for each in (config, endless))
    yield f"{whole:.1f} s against {stopped:.1f} s: {judged(whole / stopped, '×', at_least=5)}"
