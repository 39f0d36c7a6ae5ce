"""Numba kernels for processes that are read with normal noise or, in `rounded`, by rounding.

Under noise, a function of one unit takes the readings `y`, and each increment's shape `a` and mean
`m`; the increment's variance is m^2 / a. Levels are in units of the noise's standard deviation. A
shape of 0 marks a repeated reading. Gradients are written into the rows of `grad`: y, a and m.
"""
