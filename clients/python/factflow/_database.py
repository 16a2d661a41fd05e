"""The methods of a database. They check their arguments, so that nothing bad is sent."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future

from . import _checks as check
from ._attributes import Attribute, encode_attribute
from ._calls import Calls
from ._checks import Duration
from ._connection import Connection
from ._destination import Destination, Tls, Token
from ._errors import FactflowError, invalid, within
from ._insight import Explanation, Impact, Proof, decode_explanation, encode_fact, read_impact, read_proof
from ._operations import Fact, Op, encode_operations
from ._plain import encode_arguments, encode_row
from ._proto import Message, message
from ._results import Commit, DatabaseDescription, QueryResult, Stats, ViewDescription
from ._results import decode_stats, read_result
from ._subscription import Subscription
from ._time import Time, encode_duration, to_time
from ._values import Argument
from ._writer import Writer, WriterDescription, decode_writer


def connect(
    address: str | Sequence[str] = "127.0.0.1:7411",
    *,
    database: str = "default",
    token: Token | None = None,
    tls: bool | Tls = False,
    retry: Duration = 30,
    spread: int | None = None,
    keepalive: Duration | None = None,
) -> Database:
    """Connects to a server, or fails with UNAVAILABLE if none answers. It creates no database.

    `address` may list the servers of a cluster, as a sequence or with commas. A function as `token` is called
    for each request, so subscriptions and transactions outlive one token. `retry` is for how many seconds
    calls and subscriptions wait for a server that has gone away. `spread` is over how many servers the
    database's subscriptions with `args` are placed: by default, all. `keepalive` is after how many seconds a
    quiet server is pinged, and how long it has to answer or to accept a connection: by default 20, or 3 with
    several addresses.
    """
    destination = Destination(address, database, token, tls, keepalive)
    return Database(Connection(destination, check.to_seconds(retry, "retry"), check.to_spread(spread)))


class Database:
    """One database. Threads may share it, and each thread's calls take effect in their order."""

    def __init__(self, connection: Connection) -> None:
        self._calls = Calls(connection)

    def define_attributes(self, attributes: Iterable[Attribute]) -> Commit:
        """Sets the cardinality, type, uniqueness and ttl of attributes."""
        declarations = check.to_each(attributes, "attributes", encode_attribute)
        return Commit(self._calls.unary("DefineAttributes", attributes=declarations).tx)

    def register_rules(self, text: str, *, replace: bool = False) -> Commit:
        """Stores rules for queries to call. `replace` allows a registered rule to be redefined."""
        text = check.to_text(text, "rule text", check.MAX_RULES_LENGTH)
        return Commit(
            self._calls.unary("RegisterRules", text=text, replace=check.to_flag(replace, "replace")).tx
        )

    def drop_rules(self, names: Iterable[str]) -> Commit:
        """Removes rules, and ends the subscriptions that use them."""
        names = check.to_each(names, "names", lambda it: check.to_text(it, "a name", check.MAX_QUERY_LENGTH))
        return Commit(self._calls.drop("DropRules", names=names).tx)

    def transact(self, ops: Iterable[Op], *, id: str | None = None) -> Commit:
        """Commits all of the operations or none, and returns once they are durable.

        A transaction that repeats an `id` of the last 24 hours gets the first result and changes nothing.
        """
        return self.submit(ops, id=id).result()

    def submit(self, ops: Iterable[Op], *, id: str | None = None) -> Future[Commit]:
        """As `transact`, without waiting. Transactions that wait together share one write to disk."""
        id = check.to_transaction_id(id)
        return self._calls.submit(encode_operations(ops), id, lambda answer: Commit(answer.tx))

    def writer(self, name: str, *, start: Time | None = None, lease: Duration | None = None) -> Writer:
        """Opens a source of writes in event time, or attaches to the open writer of that name.

        `start` is a new writer's frontier. It defaults to the database's, or 0, and must not be before it.
        With `lease`, the writer is closed when it has neither written nor advanced for that many seconds.
        """
        fields = {
            "name": check.to_writer_name(name),
            "from": None if start is None else to_time(start, "start"),
            "lease": encode_duration(lease, "lease"),
        }
        return Writer(self._calls, self._calls.unary("OpenWriter", **fields).report.writer)

    def list_writers(self) -> list[WriterDescription]:
        """Lists open writers, and closed writers with waiting writes or unacknowledged refusals."""
        return [decode_writer(state) for state in self._calls.read_one("ListWriters").writers]

    def close_writer(self, name: str) -> Commit:
        """Closes a writer by name, so that it stops holding back the frontier. Its refusals are kept."""
        return Commit(self._calls.unary("CloseWriter", name=check.to_writer_name(name)).report.tx)

    def query(
        self,
        text: str,
        *,
        args: Sequence[Argument] = (),
        rules: str | None = None,
        as_of: int | None = None,
        through: Time | None = None,
        timeout: Duration | None = None,
        with_: Iterable[Op] | None = None,
        tentative: bool = False,
        system: bool = False,
    ) -> QueryResult:
        """Answers a query once, now or `as_of` an earlier `tx`. `args` has one item for each `:in` binding.

        `through` waits until the frontier has passed an event time, and answers as of that time. `timeout` is
        in seconds. `with_` answers as if that transaction had committed, and `tentative` as if every writer
        closed now. With `system`, the query reads the database's own state in place of its facts.
        `rules` are rules that only this query can call.
        """
        text, system = check.to_query_text(text, rules), check.to_flag(system, "system")
        if system and through is not None:
            raise invalid("system facts have no event time: leave out through")
        return self._query("Query", args, as_of, through, timeout, with_, tentative, text=text, system=system)

    def subscribe(
        self,
        text: str,
        *,
        args: Sequence[Argument] = (),
        rules: str | None = None,
        after: str | None = None,
        progress: bool = False,
        factorised: bool = False,
        tentative: bool = False,
        system: bool = False,
    ) -> Subscription:
        """Gives a query's whole result, and then the exact change to it after each transaction.

        `after` resumes from an update's cursor, without a snapshot. `progress` adds an empty update for each
        transaction that changes nothing. `factorised` gives updates for a `FactorisedResult`. `tentative`
        follows the result as if every writer closed now, and starts again with a snapshot after an outage.
        """
        text, system = check.to_query_text(text, rules), check.to_flag(system, "system")
        return self._subscribe(
            "Subscribe", args, after, progress, factorised, tentative, text=text, system=system
        )

    def create_view(self, name: str, text: str, *, checkpoint: bool = True) -> Commit:
        """Names a query, which is then kept up to date and stored, with or without readers."""
        name, text = check.to_view_name(name), check.to_query_text(text)
        no_checkpoint = not check.to_flag(checkpoint, "checkpoint")
        return Commit(self._calls.unary("CreateView", name=name, text=text, no_checkpoint=no_checkpoint).tx)

    def drop_view(self, name: str) -> Commit:
        """Removes a view, and ends its subscriptions."""
        return Commit(self._calls.drop("DropView", name=check.to_view_name(name)).tx)

    def list_views(self) -> list[ViewDescription]:
        views = self._calls.read_one("ListViews").views
        return [ViewDescription(it.name, it.text, it.checkpoint, it.failure or None) for it in views]

    def query_view(
        self,
        name: str,
        *,
        args: Sequence[Argument] = (),
        as_of: int | None = None,
        through: Time | None = None,
        timeout: Duration | None = None,
        with_: Iterable[Op] | None = None,
        tentative: bool = False,
    ) -> QueryResult:
        """As `query`, for a view."""
        name = check.to_view_name(name)
        return self._query("QueryView", args, as_of, through, timeout, with_, tentative, name=name)

    def subscribe_view(
        self,
        name: str,
        *,
        args: Sequence[Argument] = (),
        after: str | None = None,
        progress: bool = False,
        factorised: bool = False,
        tentative: bool = False,
    ) -> Subscription:
        """As `subscribe`, for a view."""
        return self._subscribe(
            "SubscribeView", args, after, progress, factorised, tentative, name=check.to_view_name(name)
        )

    def explain(self, text: str, *, args: Sequence[Argument] = (), rules: str | None = None) -> Explanation:
        """Describes the plan that evaluates a query, without running the query."""
        text = check.to_query_text(text, rules)
        return decode_explanation(self._calls.read_one("Explain", text=text, args=encode_arguments(args)))

    def explain_view(self, name: str, *, args: Sequence[Argument] = ()) -> Explanation:
        """As `explain`, for a view."""
        name = check.to_view_name(name)
        return decode_explanation(self._calls.read_one("Explain", view=name, args=encode_arguments(args)))

    def why(
        self,
        text: str,
        row: Sequence[object],
        *,
        args: Sequence[Argument] = (),
        rules: str | None = None,
        bindings: int = 100,
    ) -> Proof:
        """Proves one row of a query's result down to facts, with at most `bindings` for each aggregate."""
        return self._calls.read(
            "Why",
            read_proof,
            math.inf,
            text=check.to_query_text(text, rules),
            row=encode_row(row),
            args=encode_arguments(args),
            bindings=check.to_count(bindings, "bindings", 32),
        )

    def impact(self, facts: Iterable[Fact]) -> Impact:
        """Says how views would change if some facts were retracted, without retracting them."""
        retracted = check.to_each(facts, "facts", encode_fact)
        return self._calls.read("Impact", read_impact, math.inf, facts=retracted, packed=True)

    def backup(self) -> Iterator[bytes]:
        """Streams a file for `factflow restore`, as of the first read. A failed backup is not resumed."""
        return (chunk.data for chunk in self._calls.stream("Backup"))

    def stats(self) -> Stats:
        return decode_stats(self._calls.read_one("Stats"))

    def list_databases(self) -> list[DatabaseDescription]:
        """Lists the server's databases that the token gives access to."""
        return [
            DatabaseDescription(it.name, it.loaded) for it in self._calls.unary("ListDatabases").databases
        ]

    def exists(self) -> bool:
        """Whether a write has created this database. Until then, reads see an empty database."""
        return bool(self._calls.unary("DatabaseExists").exists)

    def drop_database(self) -> None:
        """Deletes this database and ends its calls. The next write creates an empty one."""
        self._calls.drop_database()

    def close(self) -> None:
        """Waits for all that was submitted, and ends subscriptions and waiting queries. Writers stay open."""
        self._calls.close()

    def __enter__(self) -> Database:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _query(
        self,
        method: str,
        args: object,
        as_of: object,
        through: object,
        timeout: object,
        ops: object,
        tentative: object,
        **source: object,
    ) -> QueryResult:
        if as_of is not None and through is not None:
            raise invalid("give as_of or through, not both")
        return self._calls.read(
            method,
            read_result,
            time.monotonic() + check.to_seconds(timeout, "timeout"),
            args=encode_arguments(args),
            as_of=None if as_of is None else check.to_count(as_of, "as_of", 53),
            through=None if through is None else to_time(through, "through"),
            what_if=[] if ops is None else _encode_what_if(ops),
            tentative=check.to_flag(tentative, "tentative"),
            packed=True,
            **source,
        )

    def _subscribe(
        self,
        method: str,
        args: object,
        after: str | None,
        progress: bool,
        factorised: bool,
        tentative: bool,
        **fields: object,
    ) -> Subscription:
        after = None if after is None else check.to_name(after, "after")
        progress = check.to_flag(progress, "progress")
        fields.update(factorised=check.to_flag(factorised, "factorised"))
        fields.update(tentative=check.to_flag(tentative, "tentative"))
        return self._calls.subscribe(method, encode_arguments(args), after, progress, **fields)


def _encode_what_if(ops: object) -> list[Message]:
    try:
        return [message("WhatIf")(packed=chunk) for chunk in encode_operations(ops)]
    except FactflowError as error:
        raise within("with_", error) from None
