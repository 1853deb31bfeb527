"""The compiled part of estimation."""
