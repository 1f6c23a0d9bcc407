// Installs the package as its users do, in empty folders outside the checkout. It needs git and the npm registry.
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { sevenZip } from '../../support/fixtures/seven-zip.js';
import { zstd } from '../../support/fixtures/streams.js';
import { tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { scratchFolder, writeFiles } from '../../support/tools.js';
import { gitUrlIn, install, MINUTES, run, tarballIn } from './support.js';

const FILES = { 'hello.txt': 'installed and working\n' };
const SAMPLES = {
  'sample.zip': zipOf(FILES),
  'sample.7z': await sevenZip(FILES),
  'sample.tar.zst': zstd(tarOf(FILES)),
};
const scratch = scratchFolder();
const read = (...path) => readFileSync(resolve(...path), 'utf8');
const given = (name) => read('test/e2e/install/app', name);

describe.each([
  ['tarball', tarballIn],
  ['git', gitUrlIn],
])('installed from %s', { timeout: 10 * MINUTES }, (name, source) => {
  let spec;
  beforeAll(async () => {
    spec = await source(join(scratch, name));
  }, 5 * MINUTES);

  describe('in an empty project', () => {
    const project = join(scratch, name, 'empty');

    beforeAll(async () => {
      writeFiles(project, { 'package.json': '{ "type": "module" }', ...SAMPLES });
      await install(project, spec);
    }, 15 * MINUTES);

    test.each(['zip', '7z'])('the command extracts a %s, without CDK', async (format) => {
      expect(existsSync(join(project, 'node_modules/aws-cdk-lib'))).toBe(false);
      const uncrate = (...args) => run(project, 'npx', '--no', 'uncrate', ...args, `sample.${format}`, '--json');
      expect(JSON.parse(await uncrate('run', '--out', format)).job).toMatchObject({ state: 'succeeded', format });
      expect(read(project, format, 'hello.txt')).toBe(FILES['hello.txt']);
      expect(JSON.parse(await uncrate('inspect'))).toMatchObject({ path: 'hello.txt' });
    });

    test('the local stack serves the console', async () => {
      const script = `const stack = await (await import('uncrate/local')).startLocalStack();
        console.log((await fetch(stack.api)).headers.get('content-type'));
        await stack.stop();`;
      expect(await run(project, 'node', '--input-type=module', '--eval', script)).toMatch(/^text\/html/);
    });
  });

  describe('in an app that `cdk init` made', () => {
    const app = join(scratch, name, 'app');

    beforeAll(async () => {
      mkdirSync(app, { recursive: true });
      const init = ['init', 'app', '--language', 'typescript', '--generate-only', '--no-notices'];
      await run(app, resolve('node_modules/.bin/cdk'), ...init);
      await install(app, spec);
      const stack = read(app, 'lib/app-stack.ts').replace(
        'super(scope, id, props);',
        "$&\n    new ArchivePipeline(this, 'Pipeline', { taskTimeout: cdk.Duration.minutes(5) });",
      );
      writeFiles(app, {
        'lib/app-stack.ts': `import { ArchivePipeline } from 'uncrate/cdk';\n${stack}`,
        'test/uncrate.test.ts': given('uncrate.jest.ts'),
        ...SAMPLES,
      });
    }, 15 * MINUTES);

    test('its build, its tests and its synth pass', async () => {
      await run(app, 'npm', 'run', 'build');
      const tests = JSON.parse(await run(app, 'npm', 'test', '--silent', '--', '--json', '--runInBand'));
      expect(tests).toMatchObject({ success: true, numPassedTestSuites: 2, numPendingTests: 0 });
      await run(app, 'npx', '--no', '--', 'cdk', 'synth', '--quiet', '--no-notices', '--no-lookups');
      const staged = readdirSync(join(app, 'cdk.out'), { recursive: true });
      expect(staged.filter((path) => /^asset\.\w+.index\.mjs$/.test(path))).toHaveLength(5);
    });

    test('every export has its types and loads, as CommonJS and as an ES module, under module node16', async () => {
      const files = { 'node16/a.cts': given('every-export.ts'), 'node16/a.mts': given('every-export.ts') };
      writeFiles(app, files);
      const options = ['--ignoreConfig', '--strict', '--module', 'node16', '--target', 'es2022', '--types', 'node'];
      await run(app, 'npx', '--no', '--', 'tsc', ...options, ...Object.keys(files));
      for (const file of ['node16/a.cjs', 'node16/a.mjs']) {
        expect(await run(app, 'node', file)).toBe('function,function,function,function\n');
      }
    });
  });
});
