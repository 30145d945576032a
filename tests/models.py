"""Classes that many tests store."""

import objdb


class Account(objdb.Persistent):
    def __init__(self, balance=0):
        self.balance = balance


class Thing(objdb.Persistent):
    def __init__(self, **attributes):
        for name, value in attributes.items():
            setattr(self, name, value)
