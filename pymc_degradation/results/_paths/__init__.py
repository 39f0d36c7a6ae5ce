"""What the posterior of a model of paths says."""
