"""Jobs on a whole database. Only rewriting.py and check_loading.py use the program's classes."""
