"""`observe_lifetimes`, for our families and for PyMC's."""
