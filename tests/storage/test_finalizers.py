"""Freeing a storage runs no Python code, where a KeyboardInterrupt would be swallowed."""

import gc
import sys

from objdb.storage import open_storage
from objdb.storage.values import ROOT
from tests.storage.proposals import empty_root, rewrite, store


def python_calls_during(action):
    calls, previous = [], sys.getprofile()

    def record(frame, event, _):
        if event == "call":
            calls.append(frame.f_code)

    sys.setprofile(record)
    try:
        action()
        gc.collect()
    finally:
        sys.setprofile(previous)
    # Hypothesis times every collection.
    return [code for code in calls if "hypothesis" not in code.co_filename]


def test_dropping_a_snapshot_or_a_storage_runs_no_python_code(any_location):
    storage = open_storage(any_location, initial_commit=empty_root)
    snapshots = [storage.snapshot()]
    store(storage, rewrite(ROOT))
    storage.compact()
    gc.collect()
    assert python_calls_during(snapshots.clear) == []
    storages = [storage]
    del storage
    assert python_calls_during(storages.clear) == []
