"""From samples to angles, their uncertainty and their tracks. No I/O."""
