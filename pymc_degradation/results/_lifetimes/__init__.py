"""What the posterior of a model of failure times says."""
