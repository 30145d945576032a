"""Map, Set and Counter, which conflict by key and range instead of by bucket."""
