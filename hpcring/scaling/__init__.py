"""Finite-size scaling of curves y(N, x). Nothing here knows of rings, files or figures."""
