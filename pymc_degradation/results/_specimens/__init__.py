"""The answers of a destructive test."""
