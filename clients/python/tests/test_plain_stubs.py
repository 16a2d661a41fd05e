"""The protocol as someone sees it who has only the proto and its comments."""

import importlib
import shutil
import sys
import unittest

import grpc

from .servers import PATIENCE, ROOT, Case, run, shared_server

PROTOC, PLUGIN = shutil.which("protoc"), shutil.which("grpc_python_plugin")
NAMES = "[:find ?name :where [?e :user/name ?name]]"


@unittest.skipUnless(PROTOC and PLUGIN, "protoc and grpc_python_plugin are not installed")
class PlainStubsTest(Case):
    def setUp(self):
        folder, protos = self.folder(), ROOT / "proto/factflow/v1"
        # Under the proto's own path, the stubs would take the name of this client's package.
        (folder / "plain.proto").write_bytes((protos / "factflow.proto").read_bytes())
        run(
            PROTOC,
            f"--plugin=protoc-gen-grpc={PLUGIN}",
            "--python_out=.",
            "--grpc_out=.",
            "plain.proto",
            cwd=folder,
        )
        sys.path.insert(0, str(folder))
        self.addCleanup(sys.path.remove, str(folder))
        channel = grpc.insecure_channel(shared_server().address, [("grpc.enable_http_proxy", 0)])
        self.addCleanup(channel.close)
        self.pb = importlib.import_module("plain_pb2")
        self.stub = importlib.import_module("plain_pb2_grpc").FactflowServiceStub(channel)

    def test_generated_stubs_transact_subscribe_and_resume(self):
        pb, stub = self.pb, self.stub
        call = {"metadata": [("factflow-database", self.database)], "timeout": PATIENCE}

        def named(entity, name):
            return pb.Fact(
                entity=pb.Value(integer_value=entity),
                attribute=":user/name",
                value=pb.Value(string_value=name),
            )

        def names(rows):
            return [row.values[0].string_value for row in rows]

        stub.Transact(pb.TransactRequest(operations=[pb.Operation(add=named(1, "Ana"))]), **call)
        updates = stub.Subscribe(pb.SubscribeRequest(text=NAMES), **call)
        snapshot = next(updates)
        self.assertEqual((snapshot.snapshot, snapshot.more, names(snapshot.added)), (True, False, ["Ana"]))

        chunks = [
            pb.TransactStreamRequest(operations=[pb.Operation(retract=named(1, "Ana"))], more=True),
            pb.TransactStreamRequest(operations=[pb.Operation(add=named(2, "Bo"))]),
        ]
        [answer] = stub.TransactStream(iter(chunks), **call)
        resumed = stub.Subscribe(pb.SubscribeRequest(text=NAMES, after=snapshot.cursor), **call)
        for update in [next(updates), next(resumed)]:
            self.assertEqual(
                (update.tx, names(update.added), names(update.removed)), (answer.tx, ["Bo"], ["Ana"])
            )

        with self.assertRaises(grpc.RpcError) as caught:
            next(stub.Subscribe(pb.SubscribeRequest(text="\n[:find"), **call))
        self.assertEqual(dict(caught.exception.trailing_metadata())["factflow-line"], "2")
