import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { describe, expect, test } from 'vitest';

/** From the top. A folder imports only those after it. */
const LAYERS = ['infra', 'cli', 'local', 'console', 'functions', 'api', 'pipeline', 'client', 'contract', 'archive'];
/** The same for the folders inside these. Folders that share a place do not import each other. */
const INNER_LAYERS = {
  'packages/pipeline': 'handlers finish nested rounds output intake tasks lifecycle jobs s3 runtime',
  // A write task begins with the check of an archive that has no directory.
  'packages/pipeline/rounds': 'write survey|check|pack planning reading',
  'packages/archive': 'read write split detect formats codecs wasm-7zip sources names core',
};

const folderOf = (path) => (path.startsWith('packages/') ? path.split('/')[1] : path.split('/')[0]);

const sources = ['infra', 'functions', 'packages']
  .flatMap((top) => readdirSync(top, { recursive: true }).map((name) => `${top}/${name.replaceAll('\\', '/')}`))
  .filter((file) => /\.tsx?$/.test(file))
  .map((file) => ({ file, text: readFileSync(file, 'utf8') }));
const imports = sources.flatMap(({ file, text }) =>
  [...text.matchAll(/(?:from |import[ (]\s*)'([^']+)'/g)].map(([, name]) => ({
    file,
    target: name.startsWith('.') && !name.includes('node_modules') ? posix.join(posix.dirname(file), name) : undefined,
    name,
  })),
);
const crossing = imports.filter(({ file, target }) => target && folderOf(target) !== folderOf(file));

test('a folder is imported only through its index', () => {
  expect(crossing.length).toBeGreaterThan(50);
  expect(crossing.filter(({ target }) => target !== `packages/${folderOf(target)}/index.js`)).toEqual([]);
});

test('imports point down', () => {
  const depth = (path) => LAYERS.indexOf(folderOf(path));
  expect(crossing.filter(({ file, target }) => depth(file) < 0 || depth(target) < depth(file))).toEqual([]);
});

test.each(Object.entries(INNER_LAYERS))('imports point down in %s', (home, order) => {
  const layers = order.split(' ').map((layer) => layer.split('|'));
  const folders = readdirSync(home, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  expect(folders.map(({ name }) => name).sort()).toEqual(layers.flat().sort());

  const innerFolderOf = (path) => new RegExp(`^${home}/([^/]+)/`).exec(path)?.[1];
  const depth = (folder) => layers.findIndex((layer) => layer.includes(folder));
  const between = imports
    .map(({ file, target }) => ({ file, from: innerFolderOf(file), to: innerFolderOf(target) }))
    .filter(({ from, to }) => from && to && from !== to);
  expect(between.length).toBeGreaterThan(layers.length);
  expect(between.filter(({ from, to }) => depth(to) <= depth(from))).toEqual([]);
});

test('the archive code knows nothing of AWS', () => {
  expect(imports.filter(({ file, name }) => folderOf(file) === 'archive' && /aws|smithy/.test(name))).toEqual([]);
});

describe('in the pipeline', () => {
  const HOME = 'packages/pipeline/';
  /** The files whose code matches, outside the given folders. */
  const filesWith = (pattern, ...except) =>
    sources
      .filter(({ file, text }) => file.startsWith(HOME) && pattern.test(text.replace(/\/\*.*?\*\/|\/\/[^\n]*/gs, '')))
      .map(({ file }) => file.slice(HOME.length))
      .filter((file) => !except.includes(file.split('/')[0]))
      .sort();

  test('only output/ deletes in the output bucket', () => {
    expect(filesWith(/\b(deleteObjects?|deleteIfMatch|DeleteObjects?Command)\b/, 's3', 'output')).toEqual([
      // The first deletes in the inbox, and the second in the state bucket.
      'intake/delete-source.ts',
      'jobs/scratch.ts',
    ]);
  });

  test('only output/ writes there', () => {
    const calls = /\b(putObject|putPart|copy(Object|Parts|Range)|(create|complete|abort)Upload|abortUploadsUnder)\(/;
    const uploads = /\b(new|extends) Upload\b|\b(Put|Copy)ObjectCommand\b/;
    // These write in the state bucket.
    expect(filesWith(new RegExp(`${calls.source}|${uploads.source}`), 's3', 'output')).toEqual([
      'intake/volumes/history.ts',
      'intake/watched.ts',
      'jobs/reports.ts',
      'jobs/scratch.ts',
    ]);
  });

  test("only nested/ and the job's record know how jobs are nested", () => {
    expect(filesWith(/\b(parent|nesting|openInner)\b/, 'nested')).toEqual(['jobs/record.ts', 'jobs/store.ts']);
    // These two choose between an upload's way and an inner job's way: of planning, and of ending.
    expect(filesWith(/\bisInnerJob\b/, 'nested')).toEqual(['finish/end.ts', 'handlers/plan.ts']);
  });
});
