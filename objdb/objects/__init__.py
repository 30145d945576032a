"""Python objects to and from records: tracked, cached and pickled."""

try:
    from objdb.objects.compatibility import check_persistent
except ModuleNotFoundError as error:
    if error.name not in ("objdb.objects.native", "objdb._native"):
        raise
    raise ImportError(
        f"the C code of objdb is not built in {__path__[0].rpartition('/')[0]}. If that is a clone "
        "which hides the installed package, run Python in another folder, or `pip install -e .`"
    ) from None

check_persistent()
