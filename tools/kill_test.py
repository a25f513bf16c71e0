"""Kill sweeps with SIGKILL at random moments, resume them, and compare with an unbroken sweep.

python -m tools.kill_test [--kills 200] [--seed 0] [--method fast] [--noisy] [--lattice] [--observed]
"""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import h5py
import numpy as np
import psutil
import yaml

import hpcring
from hpcring.config.schema import read_config
from hpcring.storage import checkpoints
from hpcring.storage.layout import open_results
from hpcring.storage.snapshot import Snapshot
from hpcring.sweep.grid import Sweep
from hpcring.sweep.launch import launcher_command
from hpcring.sweep.resume import backlog, stored_runs

INTERVAL = 0.25
MOMENTS = ("starting", "creating", "checkpointing", "computing", "computing", "computing", "finishing")
_TIME = {"rk4": {"transient": 700, "measure": 700}, "fast": {"transient": 7000, "measure": 7000}}
# A general ring with noise, for which rk4's times are cut to a tenth.
_NOISY = {"model": {"pairwise": 0.5, "range": 2, "lag": 0.1}, "grid": {"noise": [0.05, 0.3]}}
# Each sweep in two stages: its grid grows in between. One with final states goes on from an earlier sweep.
_EARLIER = {"rk4": {"transient": 100, "measure": 100}, "fast": {"transient": 1000, "measure": 1000}}
_OBSERVED = {"r": {"of": "order", "every": 1}, "w2": {"of": "roughness", "every": 10}}
SWEEPS = (
    (
        {
            "grid": {"N": [16, 9000], "delta": [1.0, 2.2], "seeds": 1},
            "record": {
                "profiles": True,
                "activity": True,
                "final_state": True,
                "raster": {"times": 20, "seeds": 1},
            },
        },
        {"N": [16, 300, 9000], "delta": [1.0, 1.9, 2.2], "seeds": 2},
    ),
    (
        {
            "grid": {"N": [3000], "delta": [1.5, 2.1, 2.2], "seeds": 2, "continuation": "up"},
            "record": {"activity": True},
        },
        {"N": [40, 3000], "delta": [1.5, 2.1, 2.2, 2.3], "seeds": 3},
    ),
)


@dataclass
class Record:
    kills: Counter[tuple[str, str]] = field(default_factory=Counter)
    sweeps: int = 0
    unsaved: list[float] = field(default_factory=list)  # seconds from the last checkpoint to each kill
    faults: list[str] = field(default_factory=list)


def datasets(path: Path) -> dict[str, bytes]:
    """Every dataset of a file, bit for bit, read with plain h5py."""
    found: dict[str, bytes] = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update(
                {name: np.asarray(item[()]).tobytes()} if hasattr(item, "shape") else {}
            )
        )
    return found


def _work_left(config: dict[str, Any], output: Path) -> float:
    """What a resume would still compute, in expected core-seconds."""
    if not output.exists():
        return float("inf")
    sweep, listed = Sweep(read_config(config)), checkpoints.listing(output)
    with closing(Snapshot(open_results(output), listed)) as snapshot:
        return backlog(sweep, stored_runs(sweep, snapshot)[0], output, listed, 1).queue.total_seconds


def _await_moment(job: subprocess.Popen[bytes], folder: Path, moment: str, dice: random.Random) -> None:
    def until(*patterns: str) -> None:
        deadline = time.monotonic() + 120
        while job.poll() is None and not any(set(folder.glob(pattern)) - before for pattern in patterns):
            if time.monotonic() > deadline:
                raise TimeoutError(f"the sweep in {folder} hangs")
            time.sleep(0.001)

    before = set(folder.glob("*"))
    if moment == "starting":
        until("lock.*")
    elif moment == "creating":  # the results file, or the record of a resumed or grown sweep
        until("results-*.draft", "*-rows-*.draft")
    else:
        until("*-rows-*.h5")
        if moment == "computing":
            time.sleep(dice.uniform(0, 3 * INTERVAL))
        else:
            until("results-*.draft", *(["*-states-*.draft"] if moment == "checkpointing" else []))
    time.sleep(dice.uniform(0, 0.01))


def _leg(
    config: Path,
    output: Path,
    options: list[str],
    ranks: int,
    dice: random.Random,
    record: Record,
    *,
    kill: bool,
) -> bool:
    """Run one leg, perhaps to its death. Returns whether it finished."""
    writer, threads = dice.choice(["auto", "auto", "rank0"]), dice.choice("12")
    line = [sys.executable, "-m", "hpcring", "run", config, "-o", output, "--checkpoint-every", str(INTERVAL)]
    line = [
        *(launcher_command(ranks) if ranks > 1 else []),
        *line,
        "--writer",
        writer,
        "--threads",
        threads,
        *options,
    ]
    folder, began = checkpoints.folder_of(output), time.time()
    with tempfile.TemporaryFile() as log:
        job = subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        moment, killed = dice.choice(MOMENTS), False
        if kill:
            _await_moment(job, folder, moment, dice)
            victim = dice.choice(["launcher", "master", "worker"]) if ranks > 1 else "master"
            with suppress(psutil.Error, StopIteration):
                family = [psutil.Process(job.pid), *psutil.Process(job.pid).children(recursive=True)]
                wanted = (
                    {"launcher": None, "master": "0", "worker": str(ranks - 1)}[victim] if ranks > 1 else None
                )
                target = next(each for each in family if rank_of(each) == wanted)
                saved = [each.path.stat().st_mtime for each in checkpoints.listing(output)[-1:]]
                target.send_signal(signal.SIGKILL)
                if saved and saved[0] > began and moment == "computing":
                    record.unsaved.append(time.time() - saved[0])
                record.kills[victim, moment] += 1
                killed = True
                _reap(job, family)
        if (status := job.wait(300)) and not killed:
            log.seek(0)
            raise RuntimeError(f"a leg failed with status {status}:\n{log.read().decode()}")
    return not killed


def rank_of(process: psutil.Process) -> str | None:
    environment = process.environ()
    return environment.get("OMPI_COMM_WORLD_RANK") or environment.get("PMI_RANK")


def _reap(job: subprocess.Popen[bytes], family: list[psutil.Process]) -> None:
    """Let the survivors struggle for a moment, and then end them as a batch system would."""
    with suppress(subprocess.TimeoutExpired):
        job.wait(0.3)
    for each in family:
        with suppress(psutil.Error):
            each.kill()
    job.wait(60)
    time.sleep(0.05)


def _timed(config: dict[str, Any], times: dict[str, Any], method: str, *, noisy: bool) -> dict[str, Any]:
    windows = {name: length / (20 if noisy else 1) for name, length in times[method].items()}
    ring = _NOISY | {"grid": config["grid"] | _NOISY["grid"]} if noisy else {}
    return config | ring | {"time": windows | {"method": method}}


def _on_a_lattice(config: dict[str, Any]) -> dict[str, Any]:
    """With about as many sites, and a typed equation. Its parameter is the axis, also of a continuation."""
    grid = config["grid"] | {"N": [round(size**0.5) for size in config["grid"]["N"]], "J": [-0.3, 0.6]}
    if "continuation" in grid:
        grid["continuation"] = {"along": "J", "direction": "both"}
    equation = "omega + J * sum(sin(theta[j] - theta[0]) for j in near(1))"
    model = {"equation": equation, "dimension": 2, "noise": max(grid.pop("noise", [0]))}
    return config | {"model": model, "grid": grid}


def torture(
    folder: Path,
    kills: int,
    seed: int,
    most_a_stage: int = 12,
    method: str = "rk4",
    *,
    noisy: bool = False,
    lattice: bool = False,
    observed: bool = False,
) -> Record:
    dice, record, ranks = random.Random(seed), Record(), 0
    while record.kills.total() < kills:
        kind = record.sweeps % len(SWEEPS)
        small = _timed(SWEEPS[kind][0], _TIME, method, noisy=noisy)
        if observed:
            (folder / "mine.py").write_text("def first(ring):\n    return ring.phases.flat[0]\n")
            own = {"x": {"of": "mine:first", "every": 5, "folder": str(folder)}}
            exponents = {} if noisy or method != "rk4" else {"lam": {"of": "lyapunov", "every": 50}}
            small["observe"] = _OBSERVED | own | exponents
            small["time"]["stop_when"] = {"w2": {"above": 3000}}
        grown = small | {"grid": small["grid"] | SWEEPS[kind][1]}
        if lattice:
            small, grown = _on_a_lattice(small), _on_a_lattice(grown)
        unbroken, output = folder / f"unbroken-{kind}.h5", folder / f"killed-{record.sweeps}.h5"
        hpcring.run(grown, unbroken)
        earlier, options, stored = folder / "earlier.h5", [], b""
        if small["record"].get("final_state"):
            hpcring.run(
                small | {"time": small["time"] | _timed(small, _EARLIER, method, noisy=noisy)["time"]},
                earlier,
            )
            options, stored = [f"--from={earlier}"], earlier.read_bytes()
        for config in (small, grown):
            (folder / "config.yaml").write_text(yaml.safe_dump(config))
            limit, finished, left = min(kills, record.kills.total() + most_a_stage), False, float("inf")
            while not finished:
                ranks = dice.choice([count for count in (1, 2, 3) if count != ranks])
                finished = _leg(
                    folder / "config.yaml",
                    output,
                    options,
                    ranks,
                    dice,
                    record,
                    kill=record.kills.total() < limit,
                )
                left, before = _work_left(config, output), left
                if left > before + 1e-9:
                    record.faults.append(f"{output.name}: saved work was lost")
        if options and earlier.read_bytes() != stored:
            record.faults.append(f"{earlier.name} has changed")
        expected, found = datasets(unbroken), datasets(output)
        # A chain that has grown also keeps the phases at its earlier end.
        record.faults += [
            f"{output.name}: {k} differs" for k in expected if found.get(k) != expected[k] and "ends" not in k
        ]
        record.sweeps += 1
    return record


@click.command(help=__doc__)
@click.option("--kills", default=200)
@click.option("--seed", default=0)
@click.option("--method", default="rk4")
@click.option("--noisy", is_flag=True)
@click.option("--lattice", is_flag=True)
@click.option("--observed", is_flag=True)
def main(kills: int, seed: int, method: str, noisy: bool, lattice: bool, observed: bool) -> None:
    os.environ["MPI4PY_RC_INITIALIZE"] = "0"
    folder = Path(tempfile.mkdtemp(prefix="hpcring-kills-"))
    record = torture(folder, kills, seed, method=method, noisy=noisy, lattice=lattice, observed=observed)
    for (victim, moment), count in sorted(record.kills.items()):
        print(f"{count:4d} × the {victim} while {moment}")
    print(
        f"{record.kills.total()} kills in {record.sweeps} sweeps, {len(record.faults)} faults",
        *record.faults,
        sep="\n",
    )
    unsaved = sorted(record.unsaved) or [0.0]
    print(
        f"interval {INTERVAL} s; unsaved at the kill: median {unsaved[len(unsaved) // 2]:.2f} s, ",
        end="",
    )
    print(f"longest {unsaved[-1]:.2f} s")
    if record.faults:
        raise SystemExit(f"The files are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
