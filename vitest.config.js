import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const KILLS = 'test/storage/kills.test.js';

// The test that kills a server 32 times takes half as long as all others together, so it runs apart: `--mode kills`.
export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'kills' ? KILLS : 'test/**/*.test.js'],
    exclude: mode === 'kills' ? [] : [KILLS],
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
