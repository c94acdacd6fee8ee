"""From a spec or a log to a verified design and its firmware. Internal: use `quietloop`."""
