import { readdirSync, readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';

const shared = {
  testTimeout: 60_000,
  hookTimeout: 60_000,
  env: {
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
    CDK_DISABLE_CLI_TELEMETRY: 'true',
  },
};

const project = (name: string, files: string | string[], options = {}) => ({
  test: { ...shared, name, include: [files].flat(), ...options },
});

// Loading the SDK anew for each file would take a third of the run. So quick tests share their modules, but for the
// few that replace something global.
const replacing = readdirSync('test', { recursive: true, encoding: 'utf8' })
  .filter((name) => name.endsWith('.test.ts'))
  .map((name) => `test/${name.replaceAll('\\', '/')}`)
  .filter((path) => /\bvi\.(mock|stub|spyOn|useFakeTimers)|process\.env\.\w+ =/.test(readFileSync(path, 'utf8')));

// docs/internals/testing.md says what each project checks and what it needs.
export default defineConfig({
  test: {
    projects: [
      project('quick', 'test/**/*.test.ts', { exclude: replacing, isolate: false }),
      project('quick-isolated', replacing),
      project('slow', 'test/**/*.slow.ts', { exclude: ['test/e2e/{template,install,real-s3}/**'] }),
      project('template', 'test/e2e/template/*.slow.ts'),
      project('install', 'test/e2e/install/*.slow.ts'),
      project('real-s3', 'test/e2e/real-s3/*.slow.ts', { fileParallelism: false }),
    ],
    globalSetup: 'test/support/fresh-assets.ts',
    maxWorkers: 2,
  },
});
