"""The physics, on arrays. Nothing here knows of MPI, files or configs."""
