"""The oids that a handle has reserved from the server's sequence."""

from collections import deque

from objdb.storage.postgres.connection import number
from objdb.storage.postgres.pool import Pool
from objdb.storage.postgres.schema import BE_DURABLE, OID_BLOCK
from objdb.storage.values import Oid

MAX_BLOCKS = 64  # in one round trip

_RESERVE = f"""
    SELECT nextval(format('%I.objdb_oids', $1::text)), (SELECT {BE_DURABLE})
    FROM generate_series(1, $2::bigint)
"""


class OidSupply:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._reserved: deque[int] = deque()
        self._blocks = 1
        self._losses = pool.losses

    @property
    def is_low(self) -> bool:
        """Then the next commit brings a block back, which saves a round trip."""
        return len(self._reserved) < OID_BLOCK // 2

    def add_block(self, first: int) -> None:
        self._reserved.extend(range(first, first + OID_BLOCK))

    def take(self) -> Oid:
        if self._losses != self._pool.losses:
            self.drop()  # a restored server would give them to others too
        while True:
            try:
                return self._reserved.popleft().to_bytes(8, "big")
            except IndexError:
                pass
            blocks, self._blocks = self._blocks, min(2 * self._blocks, MAX_BLOCKS)
            for first, _ in self._pool.rows(_RESERVE, self._pool.address.schema.encode(), blocks):
                self.add_block(number(first))

    def drop(self) -> None:
        self._reserved.clear()
        self._losses = self._pool.losses
