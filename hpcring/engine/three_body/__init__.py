"""The compiled RK4 integrator of the paper's ring, dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1}).

`step.py` takes one step on sites that are in the CPU's cache, `strips.py` takes whole rings through many
steps, `averages.py` corrects the time means, and `integrator.py` connects these to a batch of runs.
"""
