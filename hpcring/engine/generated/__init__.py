"""The RK4 kernel that is generated for an equation in normal form (`model/language/normal_form.py`).

A step is four passes over the sites, one for each stage of RK4. A pass computes the velocities, moves the
phases, and stores the *waves* exp(inθ) of the new phases, from which the next pass takes all its sums. So a
site costs one sine and one cosine, however many neighbours it has.

    velocity.py     generates the right-hand side
    passes.py       generates the passes around it
    layout.py       says where the arrays are in memory
    program.py      lists the calls that make up a step, with what has to be done between the passes
    driver.py       is the compiled loop that makes those calls, and is the same for every equation
    noise.py        has the random numbers
    integrator.py   connects all this to a batch of runs

Phases are in turns (units of 2π).
"""
