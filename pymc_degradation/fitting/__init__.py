"""A model on one data set: its PyMC model, its sampling, and its posterior."""
