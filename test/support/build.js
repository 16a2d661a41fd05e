import { execSync } from 'node:child_process';

/** Tests run against `dist`, so it is brought up to date first. */
export default function build() {
  execSync('npm run --silent build -- --noCheck', { stdio: 'inherit' });
}
