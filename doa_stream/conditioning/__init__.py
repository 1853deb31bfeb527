"""Step 1, condition: choose channels and the band, take out offsets, apply the calibration."""
