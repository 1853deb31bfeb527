"""Step 2, recover the clean signal and its subspace. Knows nothing of angles."""
