"""MPI ranks, launchers, signals and the watchdog. Nothing here knows the physics or the file format."""
