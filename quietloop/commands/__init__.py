"""One module a command. Each imports what it needs inside `main`, so that the others start fast."""
