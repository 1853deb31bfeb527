"""The compiled part of explanation."""
