"""Indexes: hidden tables that follow the values of a Map, and the queries over them."""
