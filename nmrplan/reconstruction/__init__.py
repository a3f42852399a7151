"""From raw data to states, with their errors."""
