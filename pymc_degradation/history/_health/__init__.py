"""The blend of several measures into one health index."""
