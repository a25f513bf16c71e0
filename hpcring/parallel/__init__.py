"""Running on several processes: MPI ranks, their launchers, signals, and the watchdog against stalls.

Nothing here knows the physics or the file format. Start with `communicator.py`.
"""
