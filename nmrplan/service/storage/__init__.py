"""What the daemon keeps on disk, in steps that can each be repeated after a crash."""
