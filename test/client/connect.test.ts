import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { Uncrate } from '../../packages/client/index.js';
import { aJob, describeStacks, scriptedServer } from './support.js';

afterEach(() => vi.unstubAllEnvs());

function outputsOf(prefix: string, api = 'http://127.0.0.1/') {
  return {
    [`${prefix}ApiUrl`]: api,
    [`${prefix}InboxBucket`]: `${prefix}-in`,
    [`${prefix}OutputBucket`]: `${prefix}-out`,
    [`${prefix}EventsQueueUrl`]: `${prefix}-events`,
  };
}

async function cloudFormation(outputs?: Record<string, string>) {
  const server = await describeStacks(outputs);
  vi.stubEnv('AWS_ENDPOINT_URL', server.url);
  return server;
}

it("finds the pipeline among the stack's other outputs", async () => {
  const { seen } = await cloudFormation({ ShopApiUrl: 'other', ...outputsOf('Main'), MainInboxPrefix: 'in/' });
  const { address } = await Uncrate.connect({ stack: 'Archives' });
  expect(seen[0].body).toContain('StackName=Archives');
  expect(address).toEqual({
    api: 'http://127.0.0.1',
    inboxBucket: 'Main-in',
    inboxPrefix: 'in/',
    outputBucket: 'Main-out',
    eventsQueueUrl: 'Main-events',
  });
});

it("reads from the stack's outputs how uploads must be encrypted", async () => {
  await cloudFormation({ ...outputsOf('Main'), MainInboxEncryption: 'aws:kms', MainInboxKeyArn: 'key' });
  const { address } = await Uncrate.connect({ stack: 'Archives' });
  expect(address.inboxEncryption).toEqual({ algorithm: 'aws:kms', keyArn: 'key' });
});

it("takes the region and credentials from a profile, for the stack and for the pipeline's API", async () => {
  const folder = mkdtempSync(join(tmpdir(), 'uncrate-profile-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const config = '[profile work]\nregion=ap-south-1\naws_access_key_id=WORK\naws_secret_access_key=dummy\n';
  writeFileSync(join(folder, 'config'), config);
  vi.stubEnv('AWS_CONFIG_FILE', join(folder, 'config'));
  vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', join(folder, 'none'));
  vi.stubEnv('AWS_REGION', undefined);
  const api = await scriptedServer(() => [200, aJob()]);
  const stacks = await cloudFormation(outputsOf('Main', api.url));
  await (await Uncrate.connect({ stack: 'Archives', profile: 'work' })).job('job1');
  expect(stacks.seen[0].headers.authorization).toMatch(/Credential=WORK\/\d+\/ap-south-1\/cloudformation/);
  expect(api.seen[0].headers.authorization).toMatch(/Credential=WORK\/\d+\/ap-south-1\/execute-api/);
});

it('asks which pipeline is meant when there are several', async () => {
  await cloudFormation({ ...outputsOf('Photos'), ...outputsOf('PhotosOld') });
  await expect(Uncrate.connect({ stack: 'Archives' })).rejects.toThrow('Photos, PhotosOld');
  const { address } = await Uncrate.connect({ stack: 'Archives', pipeline: 'Photos-Old' });
  expect(address.inboxBucket).toBe('PhotosOld-in');
});

it.each([
  [undefined, 'There is no stack "Archives" in eu-north-1'],
  [{ ShopApiUrl: 'other' }, 'has no outputs of an Uncrate pipeline'],
])('says why a stack will not do', async (outputs, message) => {
  await cloudFormation(outputs);
  await expect(Uncrate.connect({ stack: 'Archives', region: 'eu-north-1' })).rejects.toMatchObject({
    code: 'stack_not_found',
    message: expect.stringContaining(message),
  });
});
