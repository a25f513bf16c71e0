"""The RK4 kernel, which is generated for an equation in normal form (`model/language/normal_form.py`).

A step is four *passes* over the sites, one for each stage of RK4. A pass works on a *pack* of sites at a
time, which fills several vector registers. Phases are in turns (units of 2π). From the equation to a run:

    scheme.py      decides how each term is computed, and sum_kinds.py each sum
    velocity.py    generates the right-hand side
    sites.py       gives generated code its arrays and constants
    passes.py      generates the passes, with slips.py and noise.py
    routines.py    generates what happens between passes, such as closing the boundaries (ghosts.py)
    long_sums.py   adds up mean fields and windows
    fourier.py     does wide sums with weights by FFT
    reach.py       works out how far the equation reaches
    layout.py      says where a site is in an array, and memory.py where the arrays are
    wavefront.py   orders the passes so that a large lattice stays in the CPU's cache
    program.py     lists the calls that make up a step, for one size
    driver.py      is the compiled loop that makes those calls, and is the same for every equation
    task.py        hands the driver a job
    stepper.py     chooses the program for some runs, or for the tiles of a large ring (tiles.py)
    integrator.py  connects all this to a batch of runs, with inputs.py and numbers.py

Each way to go through the sites does the same arithmetic on each site, so all give the same bits.
"""
