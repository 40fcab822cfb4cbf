"""Which results are due, the jobs that make them, and their delivery."""
