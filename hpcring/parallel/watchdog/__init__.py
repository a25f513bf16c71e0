"""The watchdog, which ends a leg (one launch of a sweep) when one of its MPI ranks has stopped answering.

When a rank freezes or a host is lost, the other ranks would wait in MPI for ever. The watchdog notices such a
stall without any MPI call, and has the remaining ranks save their work and exit. Its terms are these:

- The watcher is a small process on each host. It is not a thread, since a rank can be stuck while it holds
  Python's interpreter lock.
- The shared status is a few integers in shared memory, in which a rank shows its watcher what it is doing.
- A beat is one round of a watcher: it samples its ranks, and sends a report to the watchers of other hosts.
- The alarm is the watcher's word to its ranks that the leg has stalled: first "save", and then "leave".

`startup.py` sets it all up, `watcher.py` is the watcher's program, and `stall_rules.py` says what a stall is.
"""

STALL_TIMEOUT = 60.0  # the default for how many seconds a rank may be silent before the leg counts as stalled
