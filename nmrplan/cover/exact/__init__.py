"""Lower bounds and proofs: RC2, branch and bound, and the linear and Lagrangian bounds."""
