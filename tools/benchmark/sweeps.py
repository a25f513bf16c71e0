"""Whole sweeps, through the command line."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil
import yaml

import hpcring
from hpcring.model.model import make_model
from hpcring.storage.paths import folder_of
from tools.benchmark.timing import in_turns, judged, ratio

_DEFAULT_INTERVAL = 600


@dataclass(frozen=True)
class Leg:
    seconds: float  # from the start of the process to its exit
    after_signal: float
    memory: list[int]  # the peak of each process, largest first
    record: dict[str, Any]


def run(
    config: dict[str, Any],
    output: Path,
    *options: str,
    fresh: bool = True,
    stop_when: Callable[[], bool] = lambda: False,
) -> Leg:
    if fresh:
        output.unlink(missing_ok=True)
    (path := output.with_suffix(".yaml")).write_text(yaml.safe_dump(config))
    began, signalled, peaks = time.perf_counter(), None, {}
    job = psutil.Popen(
        [sys.executable, "-m", "hpcring", "run", path, "-o", output, *options], stderr=subprocess.DEVNULL
    )
    family, looks = [job], 0
    while job.poll() is None:
        time.sleep(0.02)
        with suppress(psutil.Error, OSError, IndexError):
            if (looks := looks + 1) % 10 == 0:
                family = [job, *job.children(recursive=True)] if looks <= 100 else family
                for each in family:
                    peaks[each.pid] = 1024 * int(
                        Path(f"/proc/{each.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                    )
        if not signalled and stop_when():
            job.send_signal(signal.SIGTERM)
            signalled = time.perf_counter()
    ended = time.perf_counter()
    if job.returncode not in (0, 75):
        raise RuntimeError(f"a sweep failed with status {job.returncode}: {config}")
    memory = sorted(peaks.values(), reverse=True)
    return Leg(ended - began, ended - (signalled or ended), memory, hpcring.load(output).legs[-1])


def with_two_ranks(folder: Path) -> Iterator[str]:
    """a mixed grid of ordinary runs, start-up included"""
    config = {"grid": {"N": [64, 256, 1024, 4096], "delta": [1.9, 2.0, 2.1, 2.4], "seeds": 10}}
    legs = [[run(config, folder / "out.h5", f"--ranks={ranks}") for ranks in (1, 2)] for _ in range(2)]
    one, two = np.transpose([[leg.seconds for leg in pair] for pair in legs])
    yield f"one rank {np.median(one):.1f} s, two {np.median(two):.1f} s: " + judged(
        ratio(one, two), "×", at_least=1.8
    )
    for ranks, leg in enumerate(legs[-1], 1):
        share = 100 * leg.record["kernel_seconds"] / (ranks * leg.seconds)
        yield f"time in the kernel on {ranks}: " + judged(share, "%", at_least=95 if ranks == 1 else None)
    share = 100 * legs[-1][1].record["checkpoint_seconds"] / _DEFAULT_INTERVAL
    yield "a checkpoint, of the default interval: " + judged(share, "%", at_most=1)


def largest_ring(folder: Path) -> Iterator[str]:
    """one ring of 1e7 sites, stopped by a signal and resumed"""
    config = {"grid": {"N": 10**7, "delta": 3}, "time": {"transient": 12.8, "measure": 25.6}}
    due = time.perf_counter() + 7
    first = run(config, folder / "out.h5", stop_when=lambda: time.perf_counter() > due)
    second = run(config, folder / "out.h5", fresh=False)
    yield f"from the signal to the exit: {first.after_signal:.1f} s"
    share = 100 * first.record["checkpoint_seconds"] / _DEFAULT_INTERVAL
    yield "a checkpoint, of the default interval: " + judged(share, "%", at_most=1)
    memory = max(first.memory[0], second.memory[0]) / 10**7
    yield "peak memory of the whole process: " + judged(memory, " bytes a site", at_most=100)
    late = {"transient": 2800, "measure": 200, "method": "fast", "stop_when_locked": False}  # in tier 1
    fast = run({"grid": {"N": 10**7, "delta": 1.5}, "time": late}, folder / "fast.h5")
    yield "the same with the fast method: " + judged(fast.memory[0] / 10**7, " bytes a site", at_most=120)
    pattern = np.random.default_rng(0).random(10**6) - 0.5
    hpcring.critical_delta(pattern[:10])
    began = time.perf_counter()
    hpcring.critical_delta(pattern)
    yield f"one threshold at N = 1e6: {time.perf_counter() - began:.2f} s"


def many_runs(folder: Path) -> Iterator[str]:
    """short runs (N = 16, 100 steps) on two ranks"""
    each = {}
    for runs in (10**5, 10**6):
        config = {
            "grid": {"N": 16, "delta": [1, 3], "seeds": runs // 2},
            "time": {"transient": 5, "measure": 5},
        }
        leg = run(config, folder / "out.h5", "--ranks=2")
        each[runs] = leg.seconds / runs
        memory = " and ".join(f"{peak / 1e6:.0f}" for peak in leg.memory[:2])
        yield f"{runs} runs: {1e6 * each[runs]:.1f} µs a run; peak memory of the ranks {memory} MB"
    yield "cost a run, 1e6 against 1e5: " + judged(each[10**6] / each[10**5], "×", at_most=1)
    yield f"running it again, finished: {run(config, folder / 'out.h5', fresh=False).seconds:.1f} s"
    config["grid"]["seeds"] += 1
    yield f"resuming it for two more runs: {run(config, folder / 'out.h5', fresh=False).seconds:.1f} s"


def _plain_write(path: Path, size: int) -> float:
    block, began = os.urandom(2**24), time.perf_counter()
    with path.open("wb") as file:
        for _ in range(round(size / len(block))):
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
    seconds = time.perf_counter() - began
    path.unlink()
    return seconds


def bulk_records(folder: Path) -> Iterator[str]:
    """1.2 GB of profiles on two ranks, against the same sweep without them and a plain write and fsync"""
    bare = {"grid": {"N": 65536, "delta": 3, "seeds": 458}, "time": {"transient": 1, "measure": 1}}
    bulky, output = bare | {"record": {"profiles": True}}, folder / "out.h5"
    for writer in ("mpio", "rank0") if h5py.get_config().mpi else ("rank0",):
        options, figures, held = ("--ranks=2", f"--writer={writer}"), [], 0
        for _ in range(3):
            without = run(bare, output, *options)
            full = run(bulky, output, *options)
            size, held = output.stat().st_size, max(held, full.memory[0] - without.memory[1])
            # Like the sweep's, the first write needs memory for the page cache. The second reuses it.
            plain = [_plain_write(folder / "plain", size) for _ in range(2)]
            figures.append([full.seconds - without.seconds, *plain])
            output.unlink()
        added, first, again = np.transpose(figures)
        yield f"{writer}: {size / 1e9:.2f} GB add {np.median(added):.1f} s"
        for name, seconds in {"a plain write": first, "one repeated at once": again}.items():
            verdict = judged(ratio(added, seconds), "×", at_most=3)
            yield f"{writer}: against {name}, {np.median(seconds):.1f} s: {verdict}"
        yield f"{writer}: most memory that they add to a rank: " + judged(held / 1e6, " MB", at_most=300)
        for fresh, pause in ((True, 0.0), (False, 0.5), (False, 1.0)):
            due = partial(_final_write_began, output, pause)
            leg = run(bulky, output, *options, fresh=fresh, stop_when=due)
            verdict = judged(leg.after_signal, " s", at_most=5)
            saved = f"{leg.record['reason']}, {len(hpcring.load(output))} of 458 runs saved"
            yield f"{writer}: from a signal {pause:g} s into the final write to the exit ({saved}): {verdict}"
        run(bulky, output, *options, fresh=False)
        output.unlink()


def _final_write_began(output: Path, pause: float) -> bool:
    with suppress(FileNotFoundError):
        if any(each.stat().st_size > 10**9 for each in folder_of(output).glob("results-*.draft")):
            time.sleep(pause)
            return True
    return False


def stopping_when_locked(folder: Path) -> Iterator[str]:
    """the 20,000 runs of Fig. 2 on one core, against integrating until velocities agree to 1e-6"""
    widths, random, seconds = [0, 0.2, 0.4, 1], np.random.default_rng(0), []

    def integrate(count: int) -> None:
        for width in widths * count:
            omega, phases = width * (random.random(256) - 0.5), random.uniform(0, 2 * np.pi, 256)
            began = time.perf_counter()
            while np.ptp(make_model().velocities(phases, omega)) > 1e-6:
                phases = hpcring.simulate(omega, phases, transient=1000, measure=0).phases
            seconds.append(time.perf_counter() - began)

    integrate(10)
    leg = run({"grid": {"N": 256, "delta": widths, "seeds": 5000}}, folder / "out.h5")
    integrate(10)
    slow = 20_000 * np.mean(seconds)
    yield f"{leg.seconds:.1f} s for the whole command, against {slow:.0f} s from {len(seconds)} runs"
    yield judged(slow / leg.seconds, "×", at_least=300)


def starting(folder: Path) -> Iterator[str]:
    """with a warm cache"""

    def help_seconds() -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "hpcring", "--help"], stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    def seconds(config: dict[str, Any]) -> float:
        return run(config, folder / "out.h5").seconds

    tiny = {"grid": {"N": 16, "delta": [1, 3], "seeds": 2}, "time": {"transient": 10, "measure": 10}}
    times = in_turns({"help": help_seconds, "tiny": partial(seconds, tiny)}, 7)
    yield "--help: " + judged(float(np.median(times["help"])), " s", at_most=0.3)
    yield "a tiny sweep: " + judged(float(np.median(times["tiny"])), " s", at_most=2)
