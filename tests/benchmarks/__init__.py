"""objdb beside its peers. `make bench` runs this; docs/performance.md gives the method."""
