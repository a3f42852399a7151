"""From a published queue to its result: the data as it arrives, and what it calls for."""
