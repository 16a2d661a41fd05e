import os
import re
import shutil
import sys

from .servers import ROOT, Case, run, shared_server

PACKAGE = ROOT / "clients/python"
DESCRIPTORS = "clients/python/factflow/factflow.binpb"
BUILD = "buf build --exclude-source-info --as-file-descriptor-set -o"


class PackageTest(Case):
    def test_the_descriptor_set_is_that_of_the_proto(self):
        fresh = self.folder() / "fresh.binpb"
        run(*f"node_modules/.bin/{BUILD}".split(), fresh, cwd=ROOT)
        same = fresh.read_bytes() == (ROOT / DESCRIPTORS).read_bytes()
        self.assertTrue(same, f"the proto has changed, so run: npx {BUILD} {DESCRIPTORS}")

    def test_the_installed_package_prints_what_the_manual_says(self):
        folder = self.folder()
        # A copy, since building leaves files beside the source.
        shutil.copytree(
            PACKAGE, folder / "source", ignore=shutil.ignore_patterns(".*", "build", "__pycache__")
        )
        offline = ["--no-index", "--no-build-isolation", "--no-deps"]
        run(sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", folder / "source")
        self.assertTrue((folder / "site/factflow/py.typed").exists())

        manual = (ROOT / "docs/python.md").read_text()
        examples = re.findall(r"```python\n([^`]*)```\s+```text\n([^`]*)```", manual)
        self.assertEqual(len(examples), 2)
        environment = {**os.environ, "PYTHONPATH": str(folder / "site")}
        for example, output in examples:
            example = example.replace("127.0.0.1:7411", shared_server().address)
            self.assertEqual(run(sys.executable, "-c", example, cwd=folder, env=environment), output)
