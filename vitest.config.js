import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

/** By `--mode`: the tests that run apart, since they start and kill many servers, or need `nats-server`. */
const APART = {
  processes: [
    'test/storage/kills.test.js',
    'test/service/{absent,access,addresses,cli,grpc,memory,providers,proxy,reconnect,starts,telemetry,tenants}.test.js',
  ],
  cluster: ['test/cluster/*.test.js'],
};

/**
 * Tests run much code only briefly, and make much garbage. With V8's defaults, a third of their processor time would go
 * to optimising that code and to collecting on background threads. Only Node 20 has the flag that delays optimisation.
 */
const V8_FLAGS = [
  '--min-semi-space-size=32',
  '--max-semi-space-size=32',
  '--single-threaded-gc',
  ...(parseInt(process.versions.node) < 21 ? ['--interrupt-budget=1000000'] : []),
];

export default defineConfig(({ mode }) => ({
  test: {
    include: APART[mode] ?? ['test/**/*.test.js'],
    exclude: mode in APART ? [] : Object.values(APART).flat(),
    globalSetup: 'test/support/build.js',
    forceRerunTriggers: [`${import.meta.dirname}/{src,clients/typescript,proto}/**`],
    // Tests of servers spend much of their time waiting.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    execArgv: V8_FLAGS,
    setupFiles: 'test/support/each-file.js',
    // Loading the package and warming it up anew for each file would cost a quarter of the time.
    isolate: false,
    testTimeout: 60_000,
    hookTimeout: 10_000,
    // Tests run the built package as Node does. Vite's own loader would slow every call between modules.
    server: { deps: { external: [/\/dist\//] } },
  },
}));
