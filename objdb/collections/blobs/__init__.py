"""objdb.Blob: a tree of chunks that never change, and a file over it."""
