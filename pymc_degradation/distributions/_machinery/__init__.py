"""What the families share: laws, processes, and their wiring to PyMC."""
