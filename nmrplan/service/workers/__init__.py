"""Worker processes: what they run, what they may read, their limits and their turns."""
