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
_GENERAL_RINGS: dict[str, dict[str, Any]] = {
    "a lag": {"lag": 0.1},
    "noise": {"noise": 0.1},
    "pairwise alone": {"coupling": 0.0, "pairwise": 1.0},
    **{f"both terms at range {r}": {"pairwise": 1.0, "range": r} for r in (2, 10, 40)},
}
# A title, N, the arguments of `simulate`, the number of rounds, and the most percent of further time.
_CASES: list[tuple[str, int, dict[str, Any], int, float]] = [
    ("rk4", 256, {"transient": 4000, "measure": 2000}, 61, 3),
    ("rk4", 2**20, {"transient": 13, "measure": 7}, 11, 3),
    ("fast", 4096, {"transient": 1800, "measure": 900, "method": "fast"}, 61, 3),  # before tier 1
    ("fast", 2**18, {"transient": 200, "measure": 100, "method": "fast"}, 15, 3),
    *(
        (title, size, {"transient": 2 * third, "measure": third, "step": 0.05} | ring, rounds, 15)
        for title, ring in _GENERAL_RINGS.items()
        for size, third, rounds in ((83, 1000, 15), (4096, 20, 15), (2**18, 3, 5))
    ),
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
        for title, size, arguments, rounds, allowed in _CASES:
            digests: set[str] = set()
            question = json.dumps([size, arguments])
            times = in_turns(
                {name: partial(_ask, each, question, digests) for name, each in servers.items()}, rounds
            )
            present, again = (ratio(times[name], times["released"]) for name in ("present", "released again"))
            bits = "the same bits" if len(digests) == 1 else "other bits"
            slower = judged(100 * (present - 1), "% more time", at_most=allowed)
            yield f"{title}, N = {size}: {slower}, and {bits}; a second released process {again - 1:+.1%}"


def _ask(server: Any, question: str, digests: set[str]) -> float:
    print(question, file=server.stdin, flush=True)
    seconds, digest = server.stdout.readline().split()
    digests.add(digest)
    return float(seconds)
