"""What the units that have failed tell of the life left to the others."""
