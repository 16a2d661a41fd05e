import base64
import hmac
import json
import tempfile
import time
from pathlib import Path

from factflow import Tls

from .servers import PATIENCE, Case, Server, run

SECRET = b"a secret of thirty-two bytes or more"
ALL = "[:find ?v :where [_ :v ?v]]"


def token(scope="read write", seconds=600, secret=SECRET):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    claims = {"database": "default", "scope": scope, "exp": int(time.time()) + seconds}
    signed = b".".join(encode(json.dumps(part).encode()) for part in [{"alg": "HS256"}, claims])
    return (signed + b"." + encode(hmac.digest(secret, signed, "sha256"))).decode()


class AccessTest(Case):
    database = "default"

    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        Path(folder.name, "secret").write_bytes(SECRET)
        cls.server = Server("--auth-secret-file", Path(folder.name, "secret"))
        cls.addClassCleanup(cls.server.kill)

    def test_a_token_opens_one_database_within_its_scope(self):
        address = self.server.address
        self.connect(address, token=token() + "\n").transact([("add", 1, ":v", 2)])
        self.assertEqual(self.connect(address, token=token("read")).query(ALL).rows, [(2,)])
        for code, options in [
            ("UNAUTHENTICATED", {}),
            ("UNAUTHENTICATED", {"token": token(secret=b"another")}),
            ("PERMISSION_DENIED", {"token": token("read")}),
            ("PERMISSION_DENIED", {"token": token(), "database": "other"}),
            ("INVALID_ARGUMENT", {"token": lambda: 1 / 0}),
        ]:
            with self.subTest(options), self.refused(code):
                self.connect(address, **options).transact([])

    def test_a_subscription_outlives_its_token_only_if_a_function_gives_another(self):
        address = self.server.address
        # The brief token must not run out while the database is created.
        self.connect(address, token=token()).transact([])
        brief = token(seconds=2)
        tokens = iter([brief])
        renewing = self.connect(address, token=lambda: next(tokens, None) or token())
        text = "[:find ?v :where [_ :later ?v]]"
        lasting, ending = renewing.subscribe(text), self.connect(address, token=brief).subscribe(text)
        for updates in [lasting, ending]:
            self.take(updates)
        with self.refused("UNAUTHENTICATED", reason="TOKEN_EXPIRED"):
            ending.poll(PATIENCE)
        renewing.transact([("add", 1, ":later", 3)])
        update = self.take(lasting)
        self.assertEqual((update.snapshot, update.added), (False, [(3,)]))

    def test_each_read_is_judged_by_its_own_token_and_a_refusal_ends_no_other(self):
        current = token()
        db = self.connect(self.server.address, token=lambda: current, retry=0)
        updates = db.subscribe("[:find ?v :where [_ :judged ?v]]")
        self.take(updates)
        refusals = {"UNAUTHENTICATED": token(secret=b"another"), "PERMISSION_DENIED": token("write")}
        for code, current in refusals.items():
            with self.refused(code):
                db.query(ALL)
        current = token()
        self.assertEqual(db.transact([("add", 1, ":judged", 2)]).tx, db.stats().tx)
        self.assertEqual(self.take(updates).added, [(2,)])

    def test_tls_checks_the_certificates_of_both_ends(self):
        cert, key = (self.folder() / name for name in ["cert.pem", "key.pem"])
        run(
            *"openssl req -x509 -nodes -days 1 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1".split(),
            *["-subj", "/CN=db.test", "-addext", "subjectAltName=DNS:db.test", "-out", cert, "-keyout", key],
        )
        address = self.serve("--tls-cert", cert, "--tls-key", key, "--tls-client-ca", cert).address
        tls = Tls(ca=cert, cert=cert.read_text(), key=key.read_bytes(), server_name="db.test")
        self.assertEqual(self.connect(address, tls=tls).transact([]).tx, 1)
        for tls, words in [
            (False, "pass tls"),
            (True, "with TLS"),
            (Tls(ca=cert, server_name="db.test"), "with TLS"),
            (Tls(ca=cert, cert=cert, key=key), "with TLS"),
        ]:
            with self.subTest(tls), self.refused("UNAVAILABLE", words):
                self.connect(address, tls=tls)
