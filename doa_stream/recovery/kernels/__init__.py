"""The compiled part of recovery."""
