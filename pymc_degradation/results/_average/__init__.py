"""A fit that mixes the predictive laws of several models."""
