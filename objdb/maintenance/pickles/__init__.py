"""Reading and writing stored objects without importing their classes."""
