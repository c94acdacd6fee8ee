"""From a log file to a plant set."""
