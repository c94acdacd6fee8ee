"""What a log shows and can prove, for `inspect`."""
