"""All that `verify` and `max-interval` prove."""
