"""Python objects to and from records: tracked, cached and pickled."""
