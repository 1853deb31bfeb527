"""Step 5, check the explanation and the sensors, and search only if that fails."""
