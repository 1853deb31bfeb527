"""Step 4, explain the candidates as sources on an imperfect array, and refine them."""
