"""The six steps put together: for a snapshot, for a block and for sound."""
