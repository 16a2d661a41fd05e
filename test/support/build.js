import { execSync } from 'node:child_process';

const build = () => void execSync('npm run --silent build -- --noCheck', { stdio: 'inherit' });

/** Tests run against `dist`, so it is brought up to date before each run, also in watch mode. */
export default function setUp(project) {
  build();
  project.onTestsRerun(build);
}
