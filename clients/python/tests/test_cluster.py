import time
from concurrent.futures import ThreadPoolExecutor

from factflow import DatabaseDescription
from factflow._placement import rank

from .link import Link
from .servers import PATIENCE, Case, Nats, Server
from .test_resuming import COUNTER, increment

VALUES = "[:find ?v :in $ ?e :where [?e :v ?v]]"


class ClusterTest(Case):
    """Three servers on one log. Those that a test ends are replaced for the next."""

    @classmethod
    def setUpClass(cls):
        cls.nats, cls.servers = Nats(), []
        cls.addClassCleanup(cls.nats.kill)

    @classmethod
    def join(cls, *flags, log=None):
        server = Server("--log", f"nats://{log or cls.nats.address}", "--threads", 1, "--workers", 1, *flags)
        cls.addClassCleanup(server.kill)
        return server

    def setUp(self):
        self.servers += [self.join() for _ in range(3 - len(self.servers))]
        by_address = {server.address: server for server in self.servers}
        self.addresses = rank(by_address, self.database)
        self.first, self.second, self.third = (by_address[address] for address in self.addresses)

    def end(self, server, how):
        self.servers.remove(server)
        getattr(server, how)()
        self.addCleanup(server.kill)

    def freeze(self, server):
        server.freeze()
        self.addCleanup(server.thaw)

    def subscriptions(self):
        return [self.connect(address).stats().subscriptions for address in self.addresses]

    def test_a_database_is_loaded_only_on_its_first_server(self):
        for addresses in [self.addresses[::-1], ", ".join(self.addresses)]:
            db = self.connect(addresses)
            db.transact([])
            db.query(VALUES, args=[1])
            self.take(db.subscribe(COUNTER))
        for address, loaded in zip(self.addresses, [True, False, False]):
            self.assertIn(DatabaseDescription(self.database, loaded), self.connect(address).list_databases())

    def test_subscriptions_spread_by_their_arguments_and_read_the_clients_writes(self):
        self.connect(self.addresses).create_view("values", VALUES)
        for spread in [None, 2, 1]:
            with self.connect(self.addresses, spread=spread) as db:
                held, homes = [], []
                for e in range(12):
                    tx = db.transact([("add", e, ":v", e)]).tx
                    subscribe, source = (db.subscribe, VALUES) if e % 2 else (db.subscribe_view, "values")
                    held.append(subscribe(source, args=[e]))
                    self.assertEqual(self.take(held[-1]).tx, tx)
                    homes.append(rank(self.addresses[:spread], f"{self.database}\n[{e}]")[0])
                self.assertEqual(self.subscriptions(), [homes.count(address) for address in self.addresses])
            self.eventually(lambda: self.subscriptions() == [0, 0, 0])

    def test_a_stop_moves_subscribers_with_no_gap_or_repeat_and_only_new_calls_move_back(self):
        db = self.connect(self.addresses)
        updates = db.subscribe(COUNTER)
        answers = [db.submit(increment(n)) for n in range(100)]
        answers[10].result(PATIENCE)
        self.end(self.first, "stop")
        answers += [db.submit(increment(n)) for n in range(100, 150)]
        self.assertEqual([answer.result(PATIENCE).tx for answer in answers], list(range(1, 151)))
        self.assertTrue(self.take(updates).snapshot)
        count = []
        while count != [(150,)]:
            update = self.take(updates)
            self.assertEqual((update.snapshot, update.removed), (False, count))
            count = update.added
        self.assertEqual(db.stats().subscriptions, 1)

        self.servers.append(self.join("--listen", self.first.address))
        self.eventually(lambda: db.stats().subscriptions == 0)
        self.assertEqual(self.subscriptions(), [0, 1, 0])

    def test_pipelined_transactions_and_writes_commit_once_through_a_kill_and_a_freeze(self):
        db = self.connect(self.addresses, keepalive=1)
        writer, commits, writes = db.writer("w"), [], []

        def submit(count):
            for n in range(len(commits), len(commits) + count):
                commits.append(db.submit(increment(n)))
                writes.append(writer.submit(n, [("cas", 2, ":count", n or None, n + 1)]))
                writer.submit_advance(n)

        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(db.query, "[:find ?n :where [2 :count ?n]]", through=199, timeout=PATIENCE)
            for fault in [lambda: self.end(self.first, "kill"), lambda: self.freeze(self.second)]:
                submit(80)
                commits[-70].result(PATIENCE)
                fault()
                submit(20)
                commits[-1].result(PATIENCE)
            self.second.thaw()  # It goes on with the originals that it holds.
            self.assertEqual(writer.advance(200).refused, [])
        self.assertEqual(waiting.result().rows, [(200,)])
        self.assertEqual(len({commit.result().tx for commit in commits}), 200)
        self.assertEqual([write.result().sequence for write in writes], list(range(1, 201)))
        for server in [self.second, self.third]:
            counts = self.connect(server.address).query("[:find ?e ?n :where [?e :count ?n]]").rows
            self.assertEqual(sorted(counts), [(1, 200), (2, 200)])

    def test_keepalive_spares_a_quiet_subscription_and_moves_it_from_a_frozen_server(self):
        db = self.connect(self.addresses, keepalive=0.5)
        updates = db.subscribe(COUNTER)
        self.take(updates)
        self.assertIsNone(updates.poll(3))  # Longer than the two pings that gRPC would send by default.
        self.assertEqual(self.subscriptions(), [1, 0, 0])
        self.freeze(self.first)
        self.connect(self.second.address).transact(increment(0))
        self.assertEqual(updates.poll(5).added, [(1,)])
        self.first.thaw()
        self.eventually(lambda: self.subscriptions() == [0, 1, 0])

    def test_connecting_does_not_wait_long_for_a_frozen_server(self):
        self.freeze(self.first)
        start = time.monotonic()
        self.connect(self.addresses, keepalive=60).transact([])
        with self.refused("UNAVAILABLE", "no server answers"):
            self.connect(self.first.address, keepalive=0.3)
        self.assertLess(time.monotonic() - start, 5)

    def test_a_server_that_is_cut_off_from_the_log_is_left(self):
        link = Link(self.nats.address)
        self.addCleanup(link.close)
        cut_off = self.join(log=link.address)
        self.addCleanup(cut_off.kill)
        addresses = [cut_off.address, self.first.address]
        names = (f"{self.database}-{n}" for n in range(100))
        db = self.connect(addresses, database=next(it for it in names if rank(addresses, it) == addresses))
        updates = db.subscribe(COUNTER)
        self.take(updates)
        link.close()
        self.assertEqual(db.submit(increment(0)).result(PATIENCE).tx, 1)
        self.assertEqual(self.take(updates).added, [(1,)])
