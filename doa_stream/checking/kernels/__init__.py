"""The compiled part of checking."""
