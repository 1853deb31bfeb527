"""Step 3, extract candidate directions from a subspace."""
