from datetime import datetime, timedelta
from pathlib import Path

import factflow
from factflow import Attribute, Tls

from .link import Link
from .servers import Case, shared_server

QUERY = "[:find ?e :where [?e :v _]]"


class ChecksTest(Case):
    """The server is out of reach, so whatever was sent would fail with UNAVAILABLE."""

    def setUp(self):
        link = Link(shared_server().address)
        self.db = self.connect(link.address, retry=0)
        self.address = link.address
        link.close()

    def test_a_bad_operation_is_refused_before_anything_is_sent(self):
        for op, words in [
            ("add", "is not an operation"),
            ((), "is not an operation"),
            (("put", 1, ":v", 1), "unknown operation 'put'"),
            (([], 1), "unknown operation"),
            (("add", 1, ":v"), r"write \('add', entity, attribute, value\)"),
            (("retract", 1, ":v", None), "None is not a value"),
            (("cas", 1, ":v", 1, None), "None is not a value"),
            (("add", True, ":v", 1), "True is not an entity"),
            (("add", 1.5, ":v", 1), "1.5 is not an entity"),
            (("add", 1, "v", 1), "'v' is not an attribute"),
            (("add", 1, [":v"], 1), "is not an attribute"),
            (("add", 1, ":db/id", 1), "cannot be an attribute"),
            (("add", 1, ":v", [1]), "is not a value"),
            ({":v": 1}, "needs ':db/id'"),
            ({":db/id": None}, "None is not an entity"),
            ({":db/id": 1, ":v": [[1]]}, "is not a value"),
        ]:
            with self.subTest(op), self.refused(pattern=f"^operation at index 0: .*{words}"):
                self.db.transact([op])

    def test_a_value_past_the_limit_is_refused_before_anything_is_sent(self):
        for value in [bytes(2**24 + 1), "🛫" * (2**23 + 1)]:
            with self.refused("RESOURCE_EXHAUSTED", "16,777,216"):
                self.db.transact([("add", 1, ":v", value)])

    def test_a_bad_argument_is_refused_before_anything_is_sent(self):
        db, endless = self.db, []
        endless.append(endless)
        for call, words in [
            (lambda: db.transact({":db/id": 1}), "a transaction must be a list"),
            (lambda: db.transact([], id=""), "must not be empty"),
            (lambda: db.query(b"[]"), "query text must be a string"),
            (lambda: db.query(QUERY, args="ZRH"), "args must be a list"),
            (lambda: db.query(QUERY, args={1, 2}), "no order"),
            (lambda: db.query(QUERY, args=[endless]), "nest deeper"),
            (lambda: db.query(QUERY, as_of=True), "as_of must be a whole number"),
            (lambda: db.query(QUERY, timeout=float("nan")), "number of seconds"),
            (lambda: db.query(QUERY, timeout=timedelta(seconds=-1)), "from 0 up"),
            (lambda: db.query(QUERY, through=1.0), "through must be a datetime, or an int of milliseconds"),
            (lambda: db.query(QUERY, through=0, as_of=0), "not both"),
            (lambda: db.query(QUERY, through=0, system=True), "no event time"),
            (lambda: db.query_view("v", through=datetime(2030, 1, 1)), "no time zone"),
            (lambda: db.writer(""), "a writer's name must not be empty"),
            (lambda: db.writer("w", start=True), "start must be"),
            (lambda: db.writer("w", start=-(2**53)), "within 100,000,000 days"),
            (lambda: db.writer("w", lease=0), "lease must be a number of seconds from 0.001"),
            (lambda: db.writer("w", lease=float("inf")), "lease must be"),
            (lambda: db.close_writer(None), "a writer's name must be a string"),
            (lambda: db.define_attributes([Attribute(":v", ttl=timedelta(microseconds=1))]), "ttl must be"),
            (lambda: db.define_attributes([Attribute(":v", ttl="1h")]), "ttl must be"),
            (lambda: db.subscribe(QUERY, progress=1), "True or False"),
            (lambda: db.subscribe(QUERY, after=""), "must not be empty"),
            (lambda: db.drop_rules("reach"), "names must be a list"),
            (lambda: db.create_view("v" * 257, QUERY), "limit of 256"),
            (lambda: db.define_attributes([":v"]), "is not a declaration"),
            (
                lambda: db.define_attributes([Attribute(":v", type=int)]),
                "type must be one of number, integer",
            ),
            (lambda: db.why(QUERY, [None]), r"row\[0\]"),
            (lambda: db.impact([(1, ":v", None)]), r"facts\[0\]: None is not a value"),
        ]:
            with self.subTest(words), self.refused(pattern=words):
                call()

    def test_a_bad_option_is_refused_without_showing_a_token(self):
        for options, words in [
            ({"address": "7411"}, "not HOST:PORT"),
            ({"address": f"{self.address},"}, "'' is not HOST:PORT"),
            ({"address": [self.address, 7411]}, "address must be a string"),
            ({"address": []}, "at least one server"),
            ({"spread": 0}, "spread must be a whole number from 1"),
            ({"keepalive": 0}, "keepalive must be a number of seconds from 0.1"),
            ({"database": "a/b"}, "not a database name"),
            ({"token": "top secret"}, "^a token must be a string of printable ASCII without spaces$"),
            ({"retry": -1}, "retry must be a number"),
            ({"tls": "yes"}, "tls must be"),
            ({"tls": Tls(ca="ca.pem")}, "contents of a PEM file"),
            ({"tls": Tls(ca=Path(self.folder(), "ca.pem"))}, "cannot read tls.ca"),
            ({"tls": Tls(ca="-----BEGIN")}, "tls.ca holds no valid certificate"),
            ({"tls": Tls(cert="-----BEGIN")}, "given together"),
            ({"tls": Tls(cert="-----BEGIN", key="-----BEGIN")}, "tls.key holds no valid private key"),
        ]:
            with self.subTest(words), self.refused(pattern=words):
                factflow.connect(**{"address": self.address, **options})

    def test_connecting_to_no_server_says_how_to_start_one(self):
        with self.refused("UNAVAILABLE", 'no server answers at .* "factflow serve"'):
            factflow.connect(self.address)
