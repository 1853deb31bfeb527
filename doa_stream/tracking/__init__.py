"""Step 6, track the sources from frame to frame."""
