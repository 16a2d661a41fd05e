import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    globalSetup: 'test/support/build.js',
    // Tests of servers spend much of their time waiting.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    testTimeout: 60_000,
    hookTimeout: 10_000,
    // Tests run the built package as Node does. Vite's own loader would slow every call between modules.
    server: { deps: { external: [/\/dist\//] } },
  },
});
