"""A transaction's reads and writes within one collection, by key and range."""
