"""A client for factflow: subscribe to a Datalog query and receive the exact change to its result."""

from ._attributes import Attribute
from ._database import Database, connect
from ._destination import Tls
from ._errors import FactflowError
from ._factorised import FactorisedResult
from ._insight import Explanation, Impact, Operator, Proof, ViewImpact
from ._operations import Fact, Op
from ._results import Commit, DatabaseDescription, QueryResult, Stats, Update, ViewDescription
from ._subscription import Subscription
from ._values import Argument, DistantInstant, Entity, Keyword, Map, Row, Value

__all__ = [
    "Argument",
    "Attribute",
    "Commit",
    "Database",
    "DatabaseDescription",
    "DistantInstant",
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
    "Row",
    "Stats",
    "Subscription",
    "Tls",
    "Update",
    "Value",
    "ViewDescription",
    "ViewImpact",
    "connect",
]
