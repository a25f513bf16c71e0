"""Builds machine code at run time, for kernels that depend on the user's equation.

Python code that does arithmetic on a `Value` computes nothing. It appends LLVM instructions to a function,
which is then compiled. That takes a fraction of a second where numba would take many, and no source text is
made.

    values.py        numbers, integers and pointers
    function.py      a function, with its loops and branches
    waves.py         sines, cosines and complex numbers
    machine_code.py  compiles a function, and keeps its code on disk
"""
