"""What records in time and merging cost."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import hpcring
from hpcring.engine.protocol import Protocol, make_protocol
from hpcring.engine.threads import Engine
from hpcring.observe.batch import Batch
from hpcring.observe.recorders.activity import SlipActivity
from hpcring.observe.recorders.base import Recorder
from hpcring.observe.recorders.raster import SlipRaster
from hpcring.sweep.scheduling import SLICE
from tools.benchmark.timing import abreast, in_turns, judged, ratio


def slices(
    protocol: Protocol, size: int, runs: int, delta: float, recorders: Sequence[Recorder]
) -> Iterator[int]:
    """One whole batch of runs. It pauses at the tick that each slice has reached."""
    random, engine = np.random.default_rng(size), Engine()
    omega, turns = delta * (random.random((runs, size)) - 0.5), random.random((runs, size))
    batch = Batch.start(protocol, omega, turns, recorders=recorders)
    while not batch.done:
        batch.advance(engine, SLICE)
        yield batch.tick
    ending = batch.finish().ending
    ending.by_site(ending)


def _abreast(size: int, runs: int, delta: float, transient: int) -> list[float]:
    """Seconds without a record and with each."""
    protocol = make_protocol(transient=transient, measure=transient / 2)
    kinds = ([], [SlipActivity(protocol, size)], [SlipRaster(protocol, size)])
    return abreast([slices(protocol, size, runs, delta, each) for each in kinds])


def in_time(_: Path) -> Iterator[str]:
    """a run with activity and last_slip, or with a raster of 400 × 2000, against the same run without"""
    for size, runs, transient, rounds in ((256, 1, 4000, 41), (256, 32, 4000, 1), (2**20, 1, 200, 1)):
        for delta in (1.98, 2.04, 3.0):  # below 2 the certificate is tried, and at 3 most sites slip
            bare, activity, raster = np.transpose(
                [_abreast(size, runs, delta, transient) for _ in range(rounds)]
            )
            costs = (
                f"{name} {judged(100 * ratio(seconds, bare) - 100, '%', at_most=most)}"
                for name, seconds, most in (("activity", activity, 5), ("raster", raster, 10))
            )
            what = f"{runs} × N = {size}, Δ = {delta}, t = {1.5 * transient:g}"
            yield f"{what}: {np.median(bare):.3g} s; {', '.join(costs)}"


_MERGE = """
import sys, time, hpcring
merge, began = hpcring.merge, time.perf_counter()
merge(sys.argv[2:], output=sys.argv[1])
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def merging(folder: Path) -> Iterator[str]:
    """three files, and three that are ten times as large, without the start-up"""
    brief = {"time": {"transient": 0.1, "measure": 0.1}}
    for name, size, seeds, record in (("profiles", 65536, 15, {"profiles": True}), ("runs", 8, 33_000, {})):
        peaks: dict[int, float] = {}
        for scale in (1, 10):
            for part in range(3):
                grid = {"N": size, "delta": 2 + part, "seeds": scale * seeds}
                hpcring.run(brief | {"grid": grid, "record": record}, folder / f"{name}-{scale}-{part}.h5")
        times = in_turns({str(n): partial(_merge, folder / name, n, peaks) for n in (1, 10)}, 5)
        stored = sum(path.stat().st_size for path in folder.glob(f"{name}-10-*.h5"))
        seconds = " and ".join(f"{np.median(each):.2f} s" for each in times.values())
        verdict = judged(ratio(times["10"], times["1"]), "×", at_most=12)
        yield f"{name}, up to {30 * seeds:,} runs in {stored / 1e9:.2f} GB: {seconds}, {verdict}"
        yield f"    peak memory {peaks[1]:.0f} and {peaks[10]:.0f} MB"


def _merge(stem: Path, scale: int, peaks: dict[int, float]) -> float:
    output, inputs = stem.with_suffix(".h5"), stem.parent.glob(f"{stem.name}-{scale}-*.h5")
    done = subprocess.run([sys.executable, "-c", _MERGE, output, *inputs], capture_output=True, check=True)
    output.unlink()
    seconds, kibibytes = map(float, done.stdout.split())
    peaks[scale] = kibibytes * 1024 / 1e6
    return seconds
