"""A model as machine code for nutpie. The sampler uses `model.py` alone."""
