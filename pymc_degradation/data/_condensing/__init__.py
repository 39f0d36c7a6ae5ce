"""How `Paths.condensed` turns a long record into a few weighted readings. All is on arrays."""
