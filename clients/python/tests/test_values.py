import enum
import pickle
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from uuid import UUID

from factflow import DistantInstant, Keyword, Map

from .servers import Case

ALL = "[:find ?e ?v :where [?e :v ?v]]"
ID = UUID("f81d4fae-7dec-11d0-a765-00a0c91e6bf6")
VALUES = [
    *[
        0,
        1,
        -1,
        2**30 - 1,
        2**30,
        -(2**30),
        -(2**30) - 1,
        2**53,
        2**53 + 1,
        2**63 - 1,
        -(2**63),
    ],
    *[0.1, -2.5, 5e-324, 1e300, 2.0**63],
    *["", "1", "Zürich 🛫\0", ":a", str(ID)],
    *[True, False, Keyword(":a"), Keyword("größe/🛫"), ID, b"", b"\0\xff"],
    datetime(2025, 3, 14, 9, 30, 0, 123000, timezone.utc),
    datetime(1, 1, 1, tzinfo=timezone.utc),
    datetime(9999, 12, 31, 23, 59, 59, 999000, timezone.utc),
    DistantInstant(-8_640_000_000_000_000),
]


def typed(rows):
    return {tuple((type(cell), cell) for cell in row) for row in rows}


class ValuesTest(Case):
    def test_every_kind_of_value_comes_back_with_its_type(self):
        self.db.transact(("add", i, ":v", value) for i, value in enumerate(VALUES))
        self.assertEqual(typed(self.db.query(ALL).rows), typed(enumerate(VALUES)))

    def test_every_kind_of_value_finds_only_itself_as_an_argument(self):
        self.db.transact(("add", i, ":v", value) for i, value in enumerate(VALUES))
        for i, value in enumerate(VALUES):
            with self.subTest(value):
                self.assertEqual(
                    self.db.query("[:find ?e :in $ ?v :where [?e :v ?v]]", args=[value]).rows, [(i,)]
                )

    def test_values_mean_what_literals_in_a_query_mean(self):
        literals = {
            "true": True,
            ":a": Keyword("a"),
            f'#uuid "{ID}"': ID,
            '#inst "2025-03-14T08:30:00Z"': datetime(2025, 3, 14, 9, 30, tzinfo=timezone(timedelta(hours=1))),
            "9007199254740993": 2**53 + 1,
        }
        self.db.transact(("add", text, ":v", value) for text, value in literals.items())
        for text in literals:
            self.assertEqual(self.db.query(f"[:find ?e :where [?e :v {text}]]").rows, [(text,)])

    def test_other_spellings_come_back_in_one_form(self):
        class Size(enum.IntEnum):
            LARGE = 3

        moment = datetime(1969, 12, 31, 23, 59, 59, 999999, timezone.utc)
        given = [2.0, -0.0, 2.0**40, Size.LARGE, bytearray(b"a"), memoryview(b"b"), moment]
        expected = [2, 0, 2**40, 3, b"a", b"b", moment.replace(microsecond=999000)]
        self.db.transact(("add", i, ":v", value) for i, value in enumerate(given))
        self.assertEqual(typed(self.db.query(ALL).rows), typed(enumerate(expected)))

    def test_an_entity_is_an_integer_a_string_a_keyword_or_a_uuid(self):
        rows = [(entity, 0) for entity in [7, 2**63 - 1, "7", Keyword("seven"), ID]]
        self.db.transact(("add", entity, Keyword("v"), value) for entity, value in rows)
        self.assertEqual(typed(self.db.query(ALL).rows), typed(rows))

    def test_collections_bind_as_lists(self):
        self.db.transact([{":db/id": 1, ":v": {"a", "b", "c"}}])
        for names in [["a", "b"], ("a", "b"), {"a", "b"}]:
            result = self.db.query("[:find ?v :in $ [?v ...] :where [_ :v ?v]]", args=[names])
            self.assertCountEqual(result.rows, [("a",), ("b",)])

    def test_rows_with_pulls_can_go_in_a_set(self):
        self.db.transact([{":db/id": 1, ":name": "Ana", ":tag": ["a", "b"]}])
        [row] = set(self.db.query("[:find (pull ?e [:tag]) :where [?e :name _]]").rows)
        self.assertIsInstance(row[0], Map)
        self.assertEqual(row[0], {":tag": ("a", "b")})
        self.assertEqual(pickle.loads(pickle.dumps(row)), row)

    def test_a_keyword_is_the_same_with_or_without_its_colon(self):
        self.assertEqual(Keyword("a/b"), Keyword(":a/b"))
        self.assertNotEqual(Keyword("a/b"), ":a/b")
        self.assertEqual((Keyword(":a/b").name, str(Keyword("a/b"))), ("a/b", ":a/b"))
        for text in ["", ":", "::a", "a b", "a\n", "a\u202e", "[a]", "a" * 1025, 7]:
            with self.subTest(text), self.refused(pattern="is not a keyword"):
                Keyword(text)

    def test_a_bad_value_is_refused_with_its_place(self):
        for value, words in [
            (None, "None is not a value"),
            (float("nan"), "must be finite"),
            (2**63, "does not fit 64 bits"),
            (10**5000, "does not fit 64 bits"),
            ("\ud800", "lone surrogate"),
            (datetime(2025, 3, 14), "no time zone"),
            (date(2025, 3, 14), "is not a value"),
            (DistantInstant(2**60), "days of 1970"),
            (Decimal("1.5"), "is not a value"),
            ({"a": 1}, "is not a value"),
        ]:
            with self.subTest(words):
                with self.refused(pattern=f"^operation at index 1: .*{words}"):
                    self.db.transact([("add", 1, ":v", 1), ("add", 1, ":v", value)])
                with self.refused(pattern=rf"^args\[0\]: .*{words}"):
                    self.db.query("[:find ?e :in $ ?v :where [?e :v ?v]]", args=[value])
        self.assertEqual(self.db.stats().tx, 0)
