from concurrent.futures import ThreadPoolExecutor, wait
from datetime import datetime, timedelta, timezone

from factflow import Attribute, Receipt, WriterDescription

from .servers import PATIENCE, Case

ALL = "[:find ?e ?v :where [?e :v ?v]]"
MISMATCH = [("cas", 0, ":v", "never", 1)]


def add(value):
    return [("add", 1, ":v", value)]


def times(report):
    return [write.time for write in report.refused]


class WritersTest(Case):
    def test_writes_commit_in_the_order_of_their_times_once_every_writer_has_passed_them(self):
        east, west = self.db.writer("east", start=-5), self.db.writer("west", lease=timedelta(minutes=1))
        self.assertEqual(east.write(30, [("cas", 1, ":v", "open", "shut")]), Receipt(1))
        west.write(-2, add("open"))
        self.assertEqual((east.advance(100).frontier, east.frontier), (-5, 100))
        self.assertEqual(
            self.db.list_writers(),
            [
                WriterDescription("east", True, 100, False, None, 1, []),
                WriterDescription("west", True, -5, True, 60, 1, []),
            ],
        )
        stats = self.db.stats()
        self.assertEqual((stats.frontier, stats.writers, stats.waiting_writes), (-5, 2, 2))
        west.advance(25)
        self.assertEqual(self.db.query(ALL).rows, [(1, "open")])
        self.assertEqual(self.db.close_writer("west").tx, self.db.stats().tx)
        self.assertEqual(self.db.query(ALL).rows, [(1, "shut")])

    def test_tentative_reads_include_waiting_writes_and_a_what_if_changes_nothing(self):
        east = self.db.writer("east")
        self.db.create_view("all", ALL)
        with self.db.subscribe(ALL, tentative=True) as updates:
            self.assertEqual(next(updates).added, [])
            east.write(5, add("open"))
            update = next(updates)
            self.assertEqual((update.added, update.cursor), ([(1, "open")], ""))
        self.assertEqual(self.db.query_view("all", tentative=True).rows, [(1, "open")])
        self.assertEqual(self.db.query(ALL, with_=add("shut")).rows, [(1, "shut")])
        self.assertEqual(self.db.query_view("all", with_=add("ajar")).rows, [(1, "ajar")])
        self.assertEqual(self.db.query(ALL).rows, [])

    def test_there_is_no_frontier_until_a_writer_is_opened(self):
        updates = self.db.subscribe(ALL, progress=True)

        def frontiers():
            return [self.take(updates).frontier, self.db.query(ALL).frontier, self.db.stats().frontier]

        self.assertEqual(frontiers(), [None] * 3)
        writer = self.db.writer("w")
        self.assertEqual(frontiers(), [0] * 3)
        writer.advance(7)
        self.assertEqual(frontiers(), [7] * 3)

    def test_a_datetime_is_its_milliseconds_since_1970(self):
        start = datetime(1970, 1, 1, 1, 0, 2, 999, tzinfo=timezone(timedelta(hours=1)))
        writer = self.db.writer("w", start=start)
        self.assertEqual(writer.frontier, 2000)
        writer.write(start + timedelta(seconds=1), add("a"))
        self.assertEqual(writer.advance(start + timedelta(seconds=2)).frontier, 4000)
        self.assertEqual(self.db.query(ALL, through=start).rows, [])
        self.assertEqual(self.db.query(ALL, through=3000).rows, [(1, "a")])

    def test_a_time_behind_the_frontier_or_in_seconds_is_refused(self):
        writer = self.db.writer("w", start=10)
        for call in [lambda: writer.write(9, []), lambda: self.db.writer("late", start=9)]:
            with self.refused(reason="BEHIND_FRONTIER"):
                call()
        for call in [lambda: writer.write(11.0, []), lambda: writer.advance(11.5)]:
            with self.refused(pattern="an int of milliseconds"):
                call()

    def test_a_writer_that_is_taken_up_keeps_its_frontier_and_its_ids(self):
        first = self.db.writer("w")
        receipt = first.write(20, add("a"), id="once")
        first.advance(10)
        second = self.db.writer("w", start=0)
        self.assertEqual((second.name, second.frontier), ("w", 10))
        self.assertEqual(second.write(20, add("a"), id="once"), receipt)
        self.assertEqual(self.db.stats().waiting_writes, 1)

    def test_a_large_write_travels_in_chunks_and_its_update_has_the_frontier(self):
        writer = self.db.writer("w")
        updates = self.db.subscribe(ALL)
        self.take(updates)
        writer.write(5, (("add", n, ":v", f"{n:01000}") for n in range(1000)))
        self.assertEqual(self.db.query(ALL).rows, [])
        writer.advance(6)
        update = self.take(updates)
        self.assertEqual((len(update.added), update.frontier, self.db.query(ALL).frontier), (1000, 6, 6))

    def test_a_closed_handle_does_not_write_for_the_next_writer_of_its_name(self):
        writer = self.db.writer("w")
        writer.close()
        self.db.writer("w")
        for call in [lambda: writer.write(1, []), lambda: writer.advance(1)]:
            with self.refused("FAILED_PRECONDITION", reason="WRITER_CLOSED"):
                call()

    def test_a_writer_is_closed_when_its_lease_runs_out(self):
        writer = self.db.writer("w", lease=0.05)
        self.eventually(lambda: self.db.stats().writers == 0)
        with self.refused("FAILED_PRECONDITION", "lease of 50 ms", reason="WRITER_CLOSED"):
            writer.write(1, [])

    def test_a_ttl_is_in_seconds_or_a_timedelta(self):
        self.db.define_attributes([Attribute(":v", ttl=1.001), Attribute(":w", ttl=timedelta(seconds=2))])
        writer = self.db.writer("w")
        writer.write(0, [{":db/id": 1, ":v": 1, ":w": 1}])
        for time, facts in [(1001, 2), (1002, 1), (2000, 1), (2001, 0)]:
            writer.advance(time)
            self.assertEqual(self.db.stats().facts, facts, time)


class RefusalsTest(Case):
    def test_a_refusal_is_kept_until_the_call_after_its_report(self):
        writer = self.db.writer("w")
        writer.write(5, MISMATCH)
        [write] = writer.advance(10).refused
        self.assertEqual(
            (write.time, write.sequence, write.code, write.reason), (5, 1, "INVALID_ARGUMENT", "CAS_MISMATCH")
        )
        self.assertEqual(self.db.list_writers()[0].refused, [write])
        self.assertEqual(self.db.writer("w").advance(10).refused, [write])
        self.assertEqual(writer.advance(10).refused, [])
        self.assertEqual(self.db.list_writers()[0].refused, [])

    def test_advances_that_are_under_way_together_report_each_refusal_once(self):
        writer, reports = self.db.writer("w"), []
        for time in range(50):
            writer.submit(time, MISMATCH if time % 2 else [])
            reports.append(writer.submit_advance(time + 1))
        self.assertEqual(writer.close().refused, [])
        self.assertEqual([times(it.result(0)) for it in reports], [[n] if n % 2 else [] for n in range(50)])

    def test_refusals_before_the_latest_thousand_are_counted(self):
        writer = self.db.writer("w")
        for time in range(1003):
            writer.submit(time, MISMATCH)
        report = writer.close()
        self.assertEqual((times(report), report.omitted), (list(range(3, 1003)), 3))

    def test_a_closed_writer_hears_of_later_refusals_by_closing_again(self):
        writer, other = self.db.writer("w"), self.db.writer("other")
        writer.write(5, MISMATCH)
        self.assertEqual(times(writer.close()), [])
        other.close()
        self.assertEqual(times(writer.close()), [5])
        self.assertEqual(self.db.list_writers(), [])


class BlocksTest(Case):
    def test_the_end_of_a_block_closes_the_writer(self):
        with self.db.writer("w") as writer:
            writer.submit(5, add("a"))
        self.assertEqual((self.db.list_writers(), self.db.query(ALL).rows), ([], [(1, "a")]))

    def test_an_exception_leaves_the_writer_holding_the_frontier(self):
        with self.assertRaises(KeyError), self.db.writer("w") as writer:
            writer.write(5, add("a"))
            raise KeyError
        self.assertEqual(self.db.list_writers(), [WriterDescription("w", True, 0, True, None, 1, [])])

    def test_the_end_of_a_block_raises_the_refusals_that_were_not_reported(self):
        with self.refused(pattern="2 of its writes, the last at 6: ", reason="CAS_MISMATCH"):
            with self.db.writer("w") as writer:
                writer.write(5, MISMATCH)
                writer.write(6, MISMATCH)
        with self.db.writer("w") as writer:
            writer.write(7, MISMATCH)
            self.assertEqual(times(writer.close()), [7])


class ThroughTest(Case):
    def waiting(self, query, *args, **options):
        pool = ThreadPoolExecutor(1)
        self.addCleanup(pool.shutdown)
        result = pool.submit(query, *args, timeout=PATIENCE, **options)
        self.assertFalse(wait([result], 0.1).done)
        return result

    def test_a_query_waits_for_its_time_while_other_calls_go_on(self):
        self.db.create_view("all", ALL)
        first = self.waiting(self.db.query, ALL, through=0)
        second = self.waiting(self.db.query_view, "all", through=10)
        with self.db.writer("w") as writer:
            for time in [0, 10, 11]:
                writer.write(time, add(time))
        self.assertEqual(first.result().rows, [(1, 0)])
        self.assertEqual(sorted(second.result().rows), [(1, 0), (1, 10)])

    def test_a_timeout_ends_the_wait(self):
        with self.refused("DEADLINE_EXCEEDED"):
            self.db.query(ALL, through=0, timeout=timedelta(milliseconds=50))

    def test_closing_the_database_ends_the_wait(self):
        result = self.waiting(self.db.query, ALL, through=0)
        self.db.close()
        with self.refused("FAILED_PRECONDITION", "closed"):
            result.result()
