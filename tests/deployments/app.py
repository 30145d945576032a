"""A WSGI application that opens its database at import, before its server forks."""

import os
import time

import objdb
from tests.models import Thing

db = objdb.open(os.environ["DATABASE"])
with db.transaction() as tx:
    tx.root["total"] = Thing(count=0, last=None)


@db.transactional
def increment(tx):
    total = tx.root["total"]
    count = total.count + 1
    time.sleep(0.001)  # so that transactions overlap
    total.count, total.last = count, Thing(count=count, before=total.last)
    return count


def application(environ, start_response):
    body = b"%d %d" % (increment(), os.getpid())
    start_response("200 OK", [("Content-Length", str(len(body)))])
    return [body]
