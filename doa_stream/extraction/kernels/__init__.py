"""The compiled part of extraction."""
