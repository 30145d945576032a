"""Changes and queries, made alike on two indexed Maps and on a model that has only plain dicts."""

import pickle
from itertools import islice, product
from types import SimpleNamespace
from typing import NamedTuple

import objdb


class Member(objdb.Persistent):
    def __init__(self, **fields):
        for name, value in fields.items():
            setattr(self, name, value)


class Veteran(Member):
    """Its age is computed, so no indexed attribute is assigned when that changes."""

    @property
    def age(self):
        return self.months // 12

    @age.setter
    def age(self, years):
        self.months = 12 * years


class Left(objdb.Map):
    by_email = objdb.Unique("email")
    by_place = objdb.Index("city", "age")
    by_tag = objdb.Index("tags")


class Right(objdb.Map):
    by_age = objdb.Index("age")
    by_role = objdb.Unique("email", "tags")


MAPS = {"left": Left, "right": Right}
# For each index: its Map, its attributes, and whether it is unique.
INDEXES = {
    "by_email": ("left", ("email",), True),
    "by_place": ("left", ("city", "age"), False),
    "by_tag": ("left", ("tags",), False),
    "by_age": ("right", ("age",), False),
    "by_role": ("right", ("email", "tags"), True),
}
KEYS, SLOTS = range(6), range(4)
DOMAINS = {
    "email": [None, None, *map("".join, product("abc", ["", "a", "b", "\0", "ab"]))],
    "city": [None, "O", "Oslo", "Rome"],
    "age": [-1, 0, 1, 300],
    "tags": ["a", "ab", "b", "c"],
    "visits": [0, 1, 2],
}
FIELDS = ("name", *DOMAINS)

PLACINGS = ["insert", "insert", "insert_dict", "share", "move", "delete"]
EDITS = ["assign", "assign", "assign", "swap", "tag", "tag", "hold", "tag_held", "tag_held"]
QUERIES = ["keys", "keys", "items", "len", "pages", "distinct", "look_up", "contains"]
KINDS = [*PLACINGS, *EDITS, *QUERIES, "savepoint", "rollback"]


class Operation(NamedTuple):
    kind: str
    index: str  # which also chooses the Map
    key: int
    field: str
    first: int  # these two choose values and bounds
    second: int
    is_direct: bool  # whether the object is reached without its Map
    shape: str
    excludemin: bool
    excludemax: bool
    reverse: bool
    limit: int | None


NUMBERS, FLAGS = range(68), [False, True]
SHAPES = ["all", "exact", "min", "max", "range", "prefix"]
CHOICES = (
    *(KINDS, list(INDEXES), KEYS, list(DOMAINS), NUMBERS, NUMBERS, FLAGS),
    *(SHAPES, FLAGS, FLAGS, FLAGS, [1, 2, 3, None]),
)


def draw(rng, kinds=KINDS):
    return Operation(rng.choice(kinds), *map(rng.choice, CHOICES[1:]))


def pick(field, number):
    return DOMAINS[field][number % len(DOMAINS[field])]


def new_fields(name, first, second):
    tags = [pick("tags", second + n * first) for n in range(first % 3)]
    place = {"city": pick("city", second), "age": pick("age", second // 4)}
    return {"name": name, "email": pick("email", first), **place, "tags": tags, "visits": 0}


def read(value, field):
    return value[field] if isinstance(value, dict) else getattr(value, field)


def assign(value, field, new):
    (dict.__setitem__ if isinstance(value, dict) else setattr)(value, field, new)


def fields_of(value):
    return {field: copied(read(value, field)) for field in FIELDS}


def copied(state):
    return pickle.loads(pickle.dumps(state))


def toggle(tags, tag):
    (tags.remove if tag in tags else tags.append)(tag)


def first_state():
    pool = {n: SimpleNamespace(**new_fields(f"first {n}", 2 + 3 * n, 5 * n)) for n in SLOTS}
    return {"pool": pool, "left": {n: pool[n] for n in (0, 1, 2)}, "right": {1: pool[1]}}


def store_first_state(tx):
    state = first_state()
    pool = {n: (Member if n else Veteran)(**vars(each)) for n, each in state["pool"].items()}
    tx.root["pool"] = objdb.Map(pool)
    for name, cls in MAPS.items():
        tx.root[name] = cls({key: pool[key] for key in state[name]})


def state_of(root):
    """What the Maps hold, by a scan, in the form that the model has."""
    objects = {}

    def plain(value):
        fields = fields_of(value)
        if isinstance(value, dict):
            return fields
        return objects.setdefault(value.name, SimpleNamespace(**fields))

    return {name: {k: plain(v) for k, v in root[name].items()} for name in ("pool", *MAPS)}


def rank(key):
    """Sorts None first."""
    if key is None:
        return (0,)
    return 1, (tuple(map(rank, key)) if isinstance(key, tuple) else key)


def entries(state, index):
    """Each index key with its key of the Map, in order."""
    name, attributes, _ = INDEXES[index]
    found = set()
    for key, value in state[name].items():
        parts = [read(value, a) if a == "tags" else [read(value, a)] for a in attributes]
        found.update((each if len(each) > 1 else each[0], key) for each in product(*parts))
    return sorted(found, key=lambda entry: (rank(entry[0]), entry[1]))


def has_duplicates(state):
    for index, (_, _, is_unique) in INDEXES.items():
        keys = [key for key, _ in entries(state, index)] if is_unique else []
        keys = [key for key in keys if None not in (key if isinstance(key, tuple) else [key])]
        if len(set(keys)) < len(keys):
            return True
    return False


def index_key(index, number):
    parts = tuple(pick(a, number // 4**n) for n, a in enumerate(INDEXES[index][1]))
    return parts if len(parts) > 1 else parts[0]


def arguments(operation):
    """For `select` and `keys`."""
    index, shape = operation.index, operation.shape
    low, high = sorted((index_key(index, n) for n in (operation.first, operation.second)), key=rank)
    if shape == "exact":
        return {"min": low, "max": low, "reverse": operation.reverse}
    chosen = {"reverse": operation.reverse}
    if shape in ("min", "range"):
        chosen.update(min=low, excludemin=operation.excludemin)
    if shape in ("max", "range"):
        chosen.update(max=high, excludemax=operation.excludemax)
    if shape == "prefix" and isinstance(high, str | tuple):
        chosen.update(prefix=high[:1])
    return chosen


def selected(state, operation):
    """The entries that a query finds."""
    found = entries(state, operation.index)
    if operation.kind in ("look_up", "contains"):
        return [each for each in found if each[0] == index_key(operation.index, operation.first)]
    chosen = arguments(operation)
    low, high, prefix = map(chosen.get, ("min", "max", "prefix"))

    def passes(key):
        if low is not None and (rank(key) < rank(low) or (key == low and chosen.get("excludemin"))):
            return False
        if high is not None and (
            rank(key) > rank(high) or (key == high and chosen.get("excludemax"))
        ):
            return False
        return prefix is None or (key is not None and key[: len(prefix)] == prefix)

    return [each for each in found if passes(each[0])][:: -1 if operation.reverse else 1]


class Program:
    """One transaction's changes. A subclass says what they are made on."""

    def __init__(self, root, name):
        self.root, self._name, self._made = root, name, 0
        self._savepoints, self._held = [], []

    def perform(self, operation):
        if operation.kind in QUERIES:
            return self.query(operation)
        if operation.kind == "savepoint":
            self._savepoints.append(self.savepoint())
        elif operation.kind == "rollback":
            if self._savepoints:
                del self._savepoints[operation.key % len(self._savepoints) + 1 :]
                self.roll_back(self._savepoints[-1])
                self._held.clear()
        else:
            change = self._place if operation.kind in PLACINGS else self._edit
            return change(self.root[INDEXES[operation.index][0]], operation)
        return None

    def _place(self, values, operation):
        kind, key, slot = operation.kind, operation.key, operation.second % len(SLOTS)
        if kind == "share":
            values[key] = self.root["pool"][slot]
        elif kind in ("move", "delete"):
            if key not in values:
                return "absent"
            value = values.pop(key)
            if kind == "move":
                values[operation.first % len(KEYS)] = value
        else:
            self._made += 1
            fields = new_fields(f"{self._name}.{self._made}", operation.first, operation.second)
            values[key] = value = fields if kind == "insert_dict" else self.new(fields, slot)
            if kind == "insert" and operation.is_direct:
                self.root["pool"][slot] = value
        return None

    def _edit(self, values, operation):
        kind, key, field, number = operation.kind, operation.key, operation.field, operation.first
        if kind == "tag_held":
            if self._held:
                toggle(self._held[key % len(self._held)], pick("tags", number))
            return None
        value = self.root["pool"][key % len(SLOTS)] if operation.is_direct else values.get(key)
        if value is None:
            return "absent"
        if kind == "assign":
            new = pick(field, number)
            assign(value, field, [new] if field == "tags" else new)
        elif kind == "swap":
            if (other := values.get(number % len(KEYS))) is not None:
                mine, theirs = read(value, "email"), read(other, "email")
                assign(value, "email", theirs)
                assign(other, "email", mine)
        elif kind == "tag":
            toggle(read(value, "tags"), pick("tags", number))
        else:
            self._held.append(read(value, "tags"))
        return read(value, "name")


class Model(Program):
    def __init__(self, state, name):
        super().__init__(copied(state), name)

    def new(self, fields, slot):
        return SimpleNamespace(**fields)

    def savepoint(self):
        return copied(self.root)

    def roll_back(self, savepoint):
        self.root = copied(savepoint)

    def query(self, operation):
        name, _, is_unique = INDEXES[operation.index]
        found, limit = selected(self.root, operation), operation.limit
        keys = [key for _, key in found]
        match operation.kind:
            case "keys":
                return keys[:limit]
            case "items":
                return [(key, fields_of(self.root[name][key])) for key in keys[:limit]]
            case "len":
                return len(keys)
            case "pages":
                return [keys[n : n + (limit or 9)] for n in range(0, len(keys) or 1, limit or 9)]
            case "distinct":
                return list(dict.fromkeys(key for key, _ in found))[:limit]
            case "contains":
                return bool(keys)
        names = [read(self.root[name][key], "name") for key in keys]
        return "several" if is_unique and len(keys) > 1 else names


class Real(Program):
    def __init__(self, tx, name):
        super().__init__(tx.root, name)
        self.savepoint = tx.savepoint

    def new(self, fields, slot):
        return (Member if slot else Veteran)(**fields)

    def roll_back(self, savepoint):
        savepoint.rollback()

    def query(self, operation):
        name, _, is_unique = INDEXES[operation.index]
        index, limit = getattr(self.root[name], operation.index), operation.limit
        key, chosen = index_key(operation.index, operation.first), arguments(operation)
        match operation.kind:
            case "keys":
                return list(islice(index.select(**chosen).keys(), limit))
            case "items":
                return [(k, fields_of(v)) for k, v in islice(index.select(**chosen).items(), limit)]
            case "len":
                return len(index.select(**chosen))
            case "pages":
                pages = [index.select(**chosen).page(limit or 9)]
                while pages[-1].next and len(pages) < 100:
                    pages.append(index.select(**chosen).page(limit or 9, pages[-1].next))
                return [page.keys for page in pages]
            case "distinct":
                return list(islice(index.keys(**chosen), limit))
            case "contains":
                return key in index
        try:
            return [read(value, "name") for value in ([index[key]] if is_unique else index[key])]
        except KeyError:
            return []
        except objdb.UniqueError:
            return "several"
