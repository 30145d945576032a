"""Transactions: their states, their commit and its validation, and the ways to run them."""
