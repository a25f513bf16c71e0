"""Checks, before any work, that all MPI ranks were asked for the same sweep.

Only rank 0's config is run. Without this check, a rank that was given another config or output would be told
that its own sweep had finished, or would wait for ever.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from hpcring.errors import InputError
from hpcring.parallel.communicator import Communicator
from hpcring.sweep.options import Options


def agree_on_sweep(
    comm: Communicator, config: Any, output: Any, make_options: Callable[[], Options]
) -> Options:
    """Return this rank's options if all ranks agree, and otherwise raise InputError on all. All call this.

    The options are made here, by `make_options`, so that a bad one on any rank raises on every rank.
    """
    with comm.failing_together():
        options = comm.on_all(make_options)[comm.rank]
        if comm.size > 1:
            _compare(comm, "config", config, _content)
            _compare(comm, "output", output, os.path.realpath)
            _compare(comm, "sweep to go on from", options.origin, os.path.realpath)
            _compare(comm, "writer", options.writer, str)
            _compare(comm, "stall time-out", options.stall_timeout, float)
    return options


def _compare(comm: Communicator, name: str, given: Any, meaning: Callable[[Any], Any]) -> None:
    """Raise InputError on all ranks if one was `given` another value than rank 0. None agrees with anything.

    Digests of the pickled values are compared first, which is cheap. Only if those differ are digests of
    `meaning(given)` compared, so that two paths to one file, say, still agree. `name` is for the message.
    """

    def pickled() -> bytes:
        with suppress(Exception):  # what cannot be pickled is compared by its meaning
            return pickle.dumps(given)
        return str(comm.rank).encode()

    def digest(view: Callable[[], bytes]) -> str | None:
        return None if given is None else hashlib.sha256(view()).hexdigest()

    for view in (pickled, lambda: repr(meaning(given)).encode()):
        digests = comm.on_all(partial(digest, view))
        differing = [rank for rank, each in enumerate(digests) if each not in (None, digests[0])]
        if not differing:
            return

    def refuse() -> None:
        raise InputError(
            f"rank {differing[0]} was given another {name} than rank 0, but ranks that call `run` together "
            "share one sweep. Give all the same, or pass ranks=1 (--ranks 1) to run a sweep on each alone."
        )

    comm.on_master(refuse)


def _content(config: Any) -> Any:
    """The config with its defaults filled in, and without the `slurm` section, which changes no run."""
    from hpcring.config.schema import read_config  # slow to import, and seldom needed

    checked = read_config(config)
    return checked.resolved() | {"slurm": None, "observe": [each.stored() for each in checked.observe]}
