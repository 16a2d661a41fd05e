"""A client for factflow: subscribe to a Datalog query and receive the exact change to its result."""

from ._attributes import Attribute
from ._checks import Duration
from ._database import Database, connect
from ._destination import Tls
from ._errors import FactflowError
from ._factorised import FactorisedResult
from ._insight import Explanation, Impact, Operator, Proof, ViewImpact
from ._operations import Fact, Op
from ._results import Commit, DatabaseDescription, QueryResult, Stats, Update, ViewDescription
from ._subscription import Subscription
from ._time import Time
from ._values import Argument, DistantInstant, Entity, Keyword, Map, Row, Value
from ._writer import Receipt, RefusedWrite, Writer, WriterDescription, WriterReport

__all__ = [
    "Argument",
    "Attribute",
    "Commit",
    "Database",
    "DatabaseDescription",
    "DistantInstant",
    "Duration",
    "Entity",
    "Explanation",
    "Fact",
    "FactflowError",
    "FactorisedResult",
    "Impact",
    "Keyword",
    "Map",
    "Op",
    "Operator",
    "Proof",
    "QueryResult",
    "Receipt",
    "RefusedWrite",
    "Row",
    "Stats",
    "Subscription",
    "Time",
    "Tls",
    "Update",
    "Value",
    "ViewDescription",
    "ViewImpact",
    "Writer",
    "WriterDescription",
    "WriterReport",
    "connect",
]
