"""Families in plain PyTensor, which need `scalar.py` and nothing else of this package."""
