"""The kernels at hand against those of the last release, side by side."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from tools.benchmark.timing import in_turns, judged, ratio
from tools.compare_release import RELEASE, ROOT, unpack

# It answers each line, which has a size and the arguments of `simulate`, with the seconds and a digest.
_SERVER = """
import hashlib, json, sys, time, numpy as np, hpcring
for line in sys.stdin:
    size, arguments = json.loads(line)
    random = np.random.default_rng(size)
    omega, phases = 2.04 * (random.random(size) - 0.5), random.uniform(0, 2 * np.pi, size)
    began = time.perf_counter()
    run = hpcring.simulate(omega, phases, **arguments)
    seconds = time.perf_counter() - began
    print(seconds, hashlib.sha256(np.concatenate([run.phases, run.F, [run.slips]])).hexdigest(), flush=True)
"""
_GENERAL = {"pairwise": 1.0, "range": 2}
_CASES: list[tuple[str, int, dict[str, Any], int]] = [  # the last is the number of rounds
    ("rk4", 256, {"transient": 4000, "measure": 2000}, 61),
    ("rk4", 2**20, {"transient": 13, "measure": 7}, 11),
    ("fast", 4096, {"transient": 2000, "measure": 1000, "method": "fast"}, 61),
    ("fast", 2**18, {"transient": 200, "measure": 100, "method": "fast"}, 15),
    ("general", 256, {"transient": 600, "measure": 300} | _GENERAL, 61),
    ("general", 2**18, {"transient": 6, "measure": 3} | _GENERAL, 15),
]


def against_the_release(folder: Path) -> Iterator[str]:
    """rk4, the fast method and the general ring, against the last release from the git history"""
    unpack(RELEASE, folder)
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    line = [sys.executable, "-P", "-c", _SERVER]
    with ExitStack() as stack:
        servers = {
            name: stack.enter_context(
                subprocess.Popen(line, env=os.environ | {"PYTHONPATH": str(path)}, **pipes)
            )
            for name, path in (("released", folder), ("present", ROOT), ("released again", folder))
        }
        for title, size, arguments, rounds in _CASES:
            digests: set[str] = set()
            question = json.dumps([size, arguments])
            times = in_turns(
                {name: partial(_ask, each, question, digests) for name, each in servers.items()}, rounds
            )
            present, again = (ratio(times[name], times["released"]) for name in ("present", "released again"))
            bits = "the same bits" if len(digests) == 1 else "OTHER BITS"
            slower = judged(100 * (present - 1), "% more time", at_most=3)
            yield f"{title}, N = {size}: {slower}, and {bits}; a second released process {again - 1:+.1%}"


def _ask(server: Any, question: str, digests: set[str]) -> float:
    print(question, file=server.stdin, flush=True)
    seconds, digest = server.stdout.readline().split()
    digests.add(digest)
    return float(seconds)
