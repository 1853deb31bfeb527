"""Estimates on a screen. `watch` shows a live stream and `play` a file."""

from doa_stream.dashboard.show import View, play, watch

__all__ = ["View", "play", "watch"]
