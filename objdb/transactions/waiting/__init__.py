"""Sleeping until a commit would have conflicted with what was read."""
