"""Work on a whole database that needs none of the application's classes."""
