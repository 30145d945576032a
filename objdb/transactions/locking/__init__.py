"""Two-phase locking, which only avoids conflicts: validation remains the judge."""
