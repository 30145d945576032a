"""The commands show indexes and migrations, and hide how they are stored."""

import objdb
from objdb.collections.indexes import building
from objdb.collections.indexes.stored import set_stored_indexes
from tests.cli.running import exported, output, refusal, report
from tests.collections.indexes.shop import Users
from tests.maintenance.indexed import open_shop
from tests.maintenance.samples import oid, put

ODD = 'a"\x1b[2J\n\\N&lt;'
Odd = type("Odd", (objdb.Map,), {ODD: objdb.Index(ODD), "__module__": __name__})

INDEXES = [
    {"name": "by_email", "attributes": ["email"], "unique": True, "built": True},
    {"name": "by_place", "attributes": ["city", "age"], "unique": False, "built": True},
    {"name": "by_tag", "attributes": ["tags"], "unique": False, "built": True},
]


def test_info_lists_indexed_maps_and_migrations(location):
    with open_shop(location) as db, db.snapshot() as tx:
        users = oid(tx.root["users"])
    facts, name = report("info", location), "tests.collections.indexes.shop.Users"
    assert facts["indexed"] == [{"oid": users, "class": name, "indexes": INDEXES}]
    assert facts["migrations"] == ["create_users", "add_motto"]
    assert facts["objects"] == 102
    assert {row["class"]: row["objects"] for row in facts["classes"]} == {
        "objdb.Map": 1,
        name: 1,
        name[:-1]: 100,
        "(indexes and migrations)": 0,
    }
    text = output("info", location)
    assert f"\nindexes\n  {name} {users}\n    by_email: Unique(email), built\n" in text
    assert text.endswith("\nmigrations\n  create_users\n  add_motto\n")


def test_show_lists_the_indexes_before_the_entries(path):
    with open_shop(path) as db:
        put(db, empty=Users())
        with db.transaction() as tx:
            set_stored_indexes(tx.root["empty"], [])
            building.match_declarations(tx.use(), tx.root["empty"])
    assert output("show", path, "users", "--length", 0).splitlines()[1:] == [
        "  (index by_email): Unique(email), built",
        "  (index by_place): Index(city, age), built",
        "  (index by_tag): Index(tags), built",
        "  ... 100 more",
    ]
    assert "  (index by_tag): Index(tags), not built\n" in output("show", path, "empty")
    assert report("show", path, "users")["indexes"] == INDEXES


def test_hidden_parts_are_no_attributes_and_no_objects(path):
    open_shop(path).close()
    objects = exported(path)
    assert len(objects) == 102
    assert [each for each in objects.values() if "entries" in each and "state" in each] == []
    for words in ["export"], ["show"], ["show", "--dot"]:
        text = output(words[0], path, *words[1:])
        assert not any(word in text for word in ("objdb:", "Table", "Catalogue"))
    assert "no key or attribute" in refusal("show", path, "objdb:catalogue")
    assert "no key or attribute" in refusal("show", path, "users", "objdb:indexes")


def test_the_names_of_indexes_and_migrations_stay_text(path):
    def migration(tx):
        tx.root["odd"] = Odd()

    migration.__name__ = ODD
    objdb.open(path, migrations=[migration]).close()
    escaped = 'a"\\x1b[2J\\n\\N&lt;'
    assert f"(index {escaped}): Index({escaped}), built\n" in output("show", path)
    assert output("info", path).count(escaped) == 3
    assert output("show", path, "--dot").count('a\\"\\\\x1b[2J\\\\n\\\\N&amp;lt;') == 2
