"""What the model classes share."""
