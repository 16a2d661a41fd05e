// The shape of the source. The lint rule in `scripts/layers.js` holds the direction of imports between folders.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const files = ['src', 'clients/typescript'].flatMap((root) =>
  readdirSync(root, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(root, name)),
);

const importsOf = (file) =>
  Array.from(readFileSync(file, 'utf8').matchAll(/(?:from |import\()'(\.[^']+)\.js'/g), ([, path]) =>
    join(dirname(file), `${path}.ts`),
  ).filter((path) => files.includes(path));

test('no files import each other in a circle, even for types', () => {
  const [imports, circles, done] = [new Map(files.map((file) => [file, importsOf(file)])), [], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) circles.push(path.slice(path.indexOf(file)).join(' -> '));
    else if (!done.has(file)) for (const next of imports.get(file)) visit(next, [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect([...imports.values()].flat().length).toBeGreaterThan(files.length);
  expect(circles).toEqual([]);
});

test('no folder holds more than 22 files', () => {
  const folders = files.map(dirname);
  const crowded = [...new Set(folders)].filter(
    (folder) => folders.filter((each) => each === folder).length > 22,
  );
  expect(crowded).toEqual([]);
});
