"""Pauli algebra, gates, the spin system, its lines and its dynamics."""
