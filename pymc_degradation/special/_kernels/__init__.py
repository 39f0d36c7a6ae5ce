"""Scalar numerical kernels, written once for every back end.

A kernel is a plain function of floats. Its first argument, ``xp``, supplies the elementary
functions and the control flow (``where``, ``branch``, ``loop``), so that Numba can compile it
and JAX can trace it. `scalar_math` is Numba's ``xp`` and defines the interface.
"""
