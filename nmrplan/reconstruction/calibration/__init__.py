"""What the references determine: the spins, their lines and the receivers."""
