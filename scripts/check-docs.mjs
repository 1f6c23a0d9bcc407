// Type-checks every TypeScript and JavaScript block of the docs against the built package, as a user would import it.
// Arguments name the Markdown files; with none, README.md and every page under docs/.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const BLOCK = /^[ \t]*```(ts|typescript|js|javascript|mjs)\b.*\n([\s\S]*?)^[ \t]*```/gm;

/** What an example may use without showing where it came from. */
const GIVEN = `
declare const app: import('aws-cdk-lib').App;
declare const stack: import('aws-cdk-lib').Stack;
declare const scope: import('constructs').Construct;
declare const pipeline: import('uncrate/cdk').ArchivePipeline;
declare const uncrate: import('uncrate').Uncrate;
`;

const COMPILER_OPTIONS = {
  target: 'ES2023',
  lib: ['ES2023', 'ESNext.Disposable'],
  module: 'NodeNext',
  moduleDetection: 'force',
  types: ['node'],
  strict: true,
  checkJs: true,
  noEmit: true,
  skipLibCheck: true,
};

/** Each example is padded so that it stands on the same lines as in its page. */
function examplesOf(page) {
  const text = readFileSync(page, 'utf8');
  return [...text.matchAll(BLOCK)].map(({ 1: language, 2: code, index }) => ({
    page,
    extension: language.startsWith('t') ? 'ts' : 'js',
    code: '\n'.repeat(text.slice(0, index).split('\n').length) + code,
  }));
}

function typeCheck(examples, folder) {
  const project = join(folder, 'project');
  mkdirSync(join(project, 'node_modules'), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  symlinkSync(ROOT, join(project, 'node_modules/uncrate'), 'junction');
  const files = {
    'package.json': JSON.stringify({ type: 'module' }),
    'tsconfig.json': JSON.stringify({ compilerOptions: COMPILER_OPTIONS }),
    'given.d.ts': GIVEN,
    ...Object.fromEntries(examples.map(({ extension, code }, index) => [`example-${index}.${extension}`, code])),
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(project, name), content);
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  return spawnSync(process.execPath, [tsc, '--pretty', 'false'], { cwd: project, encoding: 'utf8' });
}

const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
const everyPage = [join(ROOT, 'README.md'), ...docs.map((name) => join(ROOT, 'docs', name))];
const pages = process.argv.length > 2 ? process.argv.slice(2) : everyPage;
const examples = pages.flatMap(examplesOf);
if (examples.length === 0) throw new Error('The pages have no examples to check.');

const folder = mkdtempSync(join(tmpdir(), 'uncrate-docs-'));
try {
  const { status, stdout, stderr } = typeCheck(examples, folder);
  const inPage = (_, index, line) => `${relative('.', examples[index].page)}:${line}`;
  process.stderr.write((stdout + stderr).replace(/example-(\d+)\.[jt]s\((\d+),\d+\)/g, inPage));
  if (status === 0) console.log(`${examples.length} examples in ${pages.length} pages type-check.`);
  else process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true });
}
