import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** Files run largest first, but the one that takes longest is small. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLongest = ({ moduleId }) => Number(moduleId.endsWith('kills.test.js'));
    return (await super.sort(files)).toSorted((a, b) => isLongest(b) - isLongest(a));
  }
}

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    globalSetup: 'test/support/build.js',
    // Tests of servers spend much of their time waiting.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    sequence: { sequencer: LongestFirst },
    setupFiles: 'test/support/each-file.js',
    // Loading the package and warming it up anew for each file would cost a quarter of the time.
    isolate: false,
    testTimeout: 60_000,
    hookTimeout: 10_000,
    // Tests run the built package as Node does. Vite's own loader would slow every call between modules.
    server: { deps: { external: [/\/dist\//] } },
  },
});
