"""The compiled part of conditioning."""
