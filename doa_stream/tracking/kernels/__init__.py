"""The compiled part of tracking."""
