"""What the commands do, as a library: reading, replaying, live processing, batches and the demo."""
