"""From logs to a plant set: files, then `log` (segments), `fit`, `noise`, `operating_point`, and `study` joins them."""
