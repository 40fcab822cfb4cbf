"""Results from data sets. The file commands and the daemon's jobs both call these functions."""
