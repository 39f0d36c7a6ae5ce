"""What the models of smooth curves share."""
