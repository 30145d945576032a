"""Python objects to and from records: tracked, cached and pickled."""

from objdb.objects.compatibility import check_persistent

check_persistent()
