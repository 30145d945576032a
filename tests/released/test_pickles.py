"""What a program pickled under release 1 loads, though the code has moved."""

import pickle

import objdb
from tests.released.sample import FOLDER


def test_public_values_and_names_load():
    loaded = pickle.loads((FOLDER / "release_1.pickle").read_bytes())
    assert (loaded["map"], set(loaded["set"]), loaded["counter"].value) == ({"a": 1}, {1}, 3)
    assert loaded["commit"].note == "n" and loaded["commit"].time.year >= 2026
    assert loaded["stats"].commits == 1
    assert (loaded["err"].oids, loaded["err"].winner) == ({b"a"}, 3)
    public = {getattr(objdb, name) for name in objdb.__all__}
    assert len(loaded["classes"]) == 28 and public.issuperset(loaded["classes"])
