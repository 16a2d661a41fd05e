import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

/** These start and kill so many servers that they run apart, with `--mode processes`. */
const PROCESSES = ['test/storage/kills.test.js', 'test/service/{cli,reconnect,tenants}.test.js'];

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'processes' ? PROCESSES : ['test/**/*.test.js'],
    exclude: mode === 'processes' ? [] : PROCESSES,
    globalSetup: 'test/support/build.js',
    // Tests of servers spend much of their time waiting.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    setupFiles: 'test/support/each-file.js',
    // Loading the package and warming it up anew for each file would cost a quarter of the time.
    isolate: false,
    testTimeout: 60_000,
    hookTimeout: 10_000,
    // Tests run the built package as Node does. Vite's own loader would slow every call between modules.
    server: { deps: { external: [/\/dist\//] } },
  },
}));
