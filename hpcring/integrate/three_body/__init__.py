"""The compiled integrator: from explicit SIMD, through one RK4 step in cache, to whole rings and threads."""
