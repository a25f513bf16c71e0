"""The observables that a config asks for under `observe:`. Each becomes a series in time and some columns.

    base.py        is what all observables share: their times, their series, and their columns
    following.py   takes the time means that a series is too sparse for
    conditions.py  finds when the samples meet a condition for stopping
    built_in.py    has the order parameter, the roughness, the clusters and the Lyapunov exponents
    own.py         calls a user's function of the state, and checks what it returns
    functions.py   finds, identifies and loads such a function
    requests.py    reads and checks `observe:` and `stop_when`, for configs and for `simulate`

An observable is a recorder (`recorders/base.py`), so checkpoints, files and `plan` treat it as any record.
"""
