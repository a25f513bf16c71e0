"""Ending a leg in which a rank has stopped answering, without waiting for any MPI call to return.

Each host of a leg has a watcher: a small process, since a rank can be stuck with Python's lock held.
`board` is the memory that it shares with the ranks of its host, `heartbeat` their side of that, `judge` its
rules, `link` its line to the other hosts, and `watcher` the process. `keeper` replaces a watcher that dies,
and `watching` starts it all.
"""

STALL_TIMEOUT = 60.0  # seconds
