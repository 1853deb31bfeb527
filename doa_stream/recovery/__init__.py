"""Robust low-rank Hankel recovery by HSNLD. Knows nothing of angles."""
