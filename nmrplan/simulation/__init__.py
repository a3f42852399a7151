"""A queue's text played on the spins: its verification, and raw data for a rehearsal."""
