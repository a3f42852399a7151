"""Good covers without proof: greedy, row weighting, orbits, and the portfolio that runs them."""
