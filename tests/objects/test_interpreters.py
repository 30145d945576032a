"""What differs between builds of Python: where attributes are kept, and whether there is a GIL."""

import subprocess
import sys
import sysconfig

import persistent
import pytest

import objdb
from tests.objects.steps import read, run_program, store, writes


class Ours(objdb.Persistent):
    pass


class Classic(persistent.Persistent):
    pass


both = pytest.mark.parametrize("cls", [Ours, Classic])
free_threaded = pytest.mark.skipif(
    not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs a free-threaded Python"
)


@both
@pytest.mark.parametrize("is_cold", [False, True])
def test_a_first_attribute_that_was_taken_back_is_never_stored(db, reopen, cls, is_cold):
    def take_back(root):
        root["empty"].first = 1
        root["empty"]._p_changed = False

    store(db, empty=cls())
    handle = reopen() if is_cold else db
    assert not writes(handle, take_back)
    assert writes(handle, lambda root: setattr(root["empty"], "second", 2))
    assert read(reopen(), lambda root: root["empty"].__getstate__()) == {"second": 2}


@both
def test_a_new_object_keeps_the_dict_that_the_program_has(db, cls):
    obj = cls()
    obj.number, attributes = 1, vars(obj)
    with db.transaction() as tx:
        tx.root["obj"] = obj
        tx.savepoint()
        assert vars(obj) is attributes == {"number": 1}


@free_threaded
def test_importing_objdb_turns_the_gil_on(tmp_path):
    assert run_program(tmp_path, "import objdb, sys; print(sys._is_gil_enabled())") == "True\n"


@free_threaded
def test_objdb_refuses_to_run_with_the_gil_forced_off():
    command = [sys.executable, "-X", "gil=0", "-c", "import objdb"]
    assert (
        "ImportError: objdb needs the GIL"
        in subprocess.run(command, capture_output=True, text=True).stderr
    )
