"""The report on a fleet: one HTML page for a reader who knows no statistics."""
