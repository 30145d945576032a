"""Imports every class that is stored under a fixed name, which makes that name known.

A record may have any of them, however little of objdb the program itself has used.
"""

from objdb.collections import catalogue, counter, map, nodes, set, table
from objdb.collections.blobs import blob
from objdb.collections.blobs import nodes as blob_nodes

__all__ = ["blob", "blob_nodes", "catalogue", "counter", "map", "nodes", "set", "table"]
