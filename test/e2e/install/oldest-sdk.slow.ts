// Runs all that uses the user's AWS SDK on the oldest releases that package.json admits. The functions are not among
// that: on AWS and in the local stack, they have their own SDK bundled in. It needs the npm registry.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startEmulators } from '../../../packages/local/index.js';
import { abortedAt, connectionTo, describeStacks, scriptedServer } from '../../client/support.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { collect } from '../../support/iterables.js';
import { scratchFolder, writeFiles } from '../../support/tools.js';
import { install, MINUTES, NO_ACCOUNT, run, runWith, tarballIn } from './support.js';

const DAY = 24 * 60 * MINUTES;
/** Too large for one part of an upload. */
const CONTENT = randomBytes(9 * 2 ** 20);
const LARGE_ZIP = zipOf({ 'large.bin': CONTENT });
const PROFILE = '[profile work]\nregion=us-east-1\naws_access_key_id=WORK\naws_secret_access_key=dummy\n';

const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const FLOORS = Object.entries<string>(readJson('package.json').dependencies)
  .filter(([name]) => name.startsWith('@aws-sdk/'))
  .map(([name, range]) => ({ name, version: /^>=(\S+) </.exec(range)[1] }));

const scratch = scratchFolder();
let tarball;

/** Installs the SDK with the dependencies that it had when it came out, as an old lock file would. */
async function installFloors(project, floors) {
  const releasedAt = async ({ name, version }) =>
    Date.parse(JSON.parse(await run(project, 'npm', 'view', name, 'time', '--json'))[version]);
  const before = new Date(Math.max(...(await Promise.all(floors.map(releasedAt)))) + DAY).toISOString();
  await install(
    project,
    '--save-exact',
    '--before',
    before,
    ...floors.map(({ name, version }) => `${name}@${version}`),
  );
}

// Where a project has only some of the packages, npm adds the newest of the others, and the two must work together.
describe.each([
  ['every package', FLOORS],
  ['only the S3 client', FLOORS.filter(({ name }) => name === '@aws-sdk/client-s3')],
])('with %s from the oldest AWS SDK', { timeout: 2 * MINUTES }, (which, floors) => {
  const project = join(scratch, which);
  const installed = createRequire(join(project, 'package.json'));
  const uncrate = (...args) => runWith({}, project, 'node', 'node_modules/.bin/uncrate', ...args, '--json');
  let Uncrate;
  let stack;

  beforeAll(async () => {
    writeFiles(project, {
      'package.json': '{ "type": "module" }',
      'own-sdk.ts': readFileSync('test/e2e/install/app/own-sdk.ts'),
      'aws-config': PROFILE,
      'large.zip': LARGE_ZIP,
    });
    tarball ??= tarballIn(scratch);
    await Promise.all([tarball, installFloors(project, floors)]);
    await install(project, await tarball);
    ({ Uncrate } = installed('uncrate'));
    stack = await installed('uncrate/local').startLocalStack({ workers: 1 });
  }, 15 * MINUTES);
  afterAll(() => stack?.stop());

  beforeEach(() => {
    // Every service is on loopback, so a client that takes the stack for a deployed one stays on this machine.
    const own = { AWS_ENDPOINT_URL: stack.s3, AWS_CONFIG_FILE: join(project, 'aws-config') };
    for (const [name, value] of Object.entries({ ...NO_ACCOUNT, ...own })) vi.stubEnv(name, value);
  });
  afterEach(() => vi.unstubAllEnvs());

  /** A CloudFormation that gives the local stack's addresses as the outputs of a deployed one. */
  async function deploy() {
    const { url, seen } = await describeStacks({
      MainApiUrl: stack.api,
      MainInboxBucket: stack.inboxBucket,
      MainOutputBucket: stack.outputBucket,
      MainEventsQueueUrl: stack.eventsQueueUrl,
    });
    vi.stubEnv('AWS_ENDPOINT_URL_CLOUDFORMATION', url);
    return seen;
  }

  async function connectToDeployed() {
    const seen = await deploy();
    const client = await Uncrate.connect({ stack: 'Archives', profile: 'work' });
    expect(seen[0].headers.authorization).toContain('Credential=WORK/');
    return client;
  }

  test.each(floors)('the project has one copy of $name, at $version', ({ name, version }) => {
    const copies = Object.entries(readJson(project, 'package-lock.json').packages)
      .filter(([path]) => path.endsWith(`node_modules/${name}`))

      .map(([path]) => readJson(project, path, 'package.json').version);
    expect(copies).toEqual([version]);
  });

  test("the package's types compile, and take the project's own S3 client", async () => {
    const options = ['--ignoreConfig', '--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022'];
    const nodeTypes = ['--typeRoots', resolve('node_modules/@types'), '--types', 'node'];
    await run(project, resolve('node_modules/.bin/tsc'), ...options, ...nodeTypes, 'own-sdk.ts');
  });

  // For AWS the client keeps the SDK's default checksums, and for another store it turns them off.
  test.each([
    ['a deployed stack', connectToDeployed],
    ['a local stack', () => new Uncrate(stack.connection)],
  ])('the client uploads in parts, waits, subscribes and downloads from %s', async (name, connect) => {
    const client = await connect();
    onTestFinished(() => client.close());
    const upload = await client.drop(LARGE_ZIP, { key: `to ${name}.zip` });
    expect(upload).toMatchObject({ size: LARGE_ZIP.length, etag: expect.stringMatching(/-2$/) });
    const job = await client.wait(upload);
    expect(job.state).toBe('succeeded');

    // The first loop gives the event back, so that the second gets it again.
    for await (const _ of client.events()) break;
    const subscription = client.events({ signal: AbortSignal.timeout(20_000) });
    let event;
    for await (event of subscription) {
      await subscription.acknowledge();
      break;
    }
    expect(event.job.id).toBe(job.id);

    // Without inline entries, they are read from the manifest.
    const [entry] = await collect(client.entriesOf({ ...event, entries: undefined }));
    expect((await buffer((await client.open(entry)).body)).equals(CONTENT)).toBe(true);
    const link = await client.downloadUrl(entry);
    expect(link).toContain('X-Amz-Signature=');
    expect(CONTENT.equals(Buffer.from(await (await fetch(link)).arrayBuffer()))).toBe(true);
  });

  test('an upload to AWS carries a checksum', async () => {
    const s3 = await scriptedServer(() => [200, '']);
    vi.stubEnv('AWS_ENDPOINT_URL_S3', s3.url);
    await new Uncrate(connectionTo(s3.url, { s3: undefined })).drop(Buffer.from('abc'), { key: 'a.zip' });
    expect(s3.seen[0].headers).toHaveProperty('x-amz-checksum-crc32');
  });

  test.each(['create', 'part', 'complete'])(
    'a drop that is aborted at the step "%s" removes its parts',
    async (step) => {
      const unanswered = step === 'create' ? [] : [step];
      expect((await abortedAt(Uncrate, step, LARGE_ZIP, unanswered)).at(-1)).toBe('abort');
    },
  );

  test("the SDK's errors get their codes", async () => {
    const fails = (call, code) => expect(call).rejects.toMatchObject({ code });
    const client = new Uncrate({ ...stack.connection, eventsQueueUrl: `${stack.eventsQueueUrl}-absent` });
    await fails(client.open({ bucket: stack.outputBucket, key: 'absent' }), 'not_found');
    await fails(collect(client.events()), 'not_found');
    vi.stubEnv('AWS_ENDPOINT_URL_CLOUDFORMATION', (await describeStacks()).url);
    await fails(Uncrate.connect({ stack: 'Absent', profile: 'work' }), 'stack_not_found');
    await fails(Uncrate.connect({ stack: 'Absent' }), 'no_credentials');
    vi.stubEnv('AWS_REGION', undefined);
    await fails(Uncrate.connect({ stack: 'Absent' }), 'no_region');
  });

  test('the command drops, subscribes, downloads and inspects', async () => {
    await deploy();
    const deployed = ['--stack', 'Archives', '--profile', 'work'];
    const job = JSON.parse(await uncrate('drop', 'large.zip', '--wait', ...deployed));
    expect(JSON.parse(await uncrate('events', '--count', '1', ...deployed)).job.id).toBe(job.id);
    await uncrate('get', job.id, '--out', 'got', ...deployed);
    expect(readFileSync(join(project, 'got/large.bin')).equals(CONTENT)).toBe(true);
    const listed = await uncrate('inspect', `s3://${stack.inboxBucket}/large.zip`, '--profile', 'work');
    expect(JSON.parse(listed)).toMatchObject({ path: 'large.bin', size: CONTENT.length });
  });

  test('a local stack makes its buckets in another S3, and its console uploads there', async () => {
    const other = await startEmulators();
    onTestFinished(other.stop);
    vi.stubEnv('AWS_PROFILE', 'work');
    const second = await installed('uncrate/local').startLocalStack({ workers: 1, s3Endpoint: other.s3 });
    onTestFinished(second.stop);
    const answer = await fetch(`${second.api}/console/uploads?name=large.zip`, { method: 'POST', body: LARGE_ZIP });
    expect(await new Uncrate(second.connection).wait(await answer.json())).toMatchObject({ state: 'succeeded' });
  });
});
