// Every option that changes permissions, used by roles that have only the construct's grants.
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ListMultipartUploadsCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { unzipSync } from 'fflate';
import { expect, it } from 'vitest';
import { MIB, noise } from '../../support/fixtures/content.js';
import { sevenZip } from '../../support/fixtures/seven-zip.js';
import { tarGzOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { OPTIONS_APP } from './assemblies.js';
import { calling, completing, deployForTests, waitFor } from './driver.js';
import { NOTE, USED_ONLY_WITH_OPTIONS, zipWithWrongCrc } from './fixtures.js';

const PASSWORD = 'correct horse';
const ROLES = { sender: 'sender', subscriber: 'subscriber', reader: 'reader', operator: 'operator' };
const { deployment, user } = await deployForTests(OPTIONS_APP, ROLES);
deployment.gate.passwords = { acme: PASSWORD };

async function expectBroadcast(event) {
  const { sns, events } = deployment.gate.published;
  await waitFor(() => {
    expect(sns.map(({ Message }) => JSON.parse(Message))).toContainEqual(event);
    expect(events.map(({ Entries }) => JSON.parse(Entries[0].Detail))).toContainEqual(event);
  });
}

it('takes a zip from EventBridge, filters it, and tells the queue, the topic and the bus', async () => {
  await deployment.aws.s3.send(new PutObjectCommand({ Bucket: 'shared', Key: 'elsewhere.zip', Body: zipOf(NOTE) }));
  const event = await user.drop('my site.zip', zipOf({ ...NOTE, 'cache/a.tmp': 'no' }));
  await user.expectFiles(event, NOTE);
  expect(event.entries).toMatchObject([{ key: 'out/my site/note' }, { reason: 'excluded' }]);
  await expectBroadcast(event);
  expect((await user.operator.jobPage()).jobs).toEqual([event.job]);
  expect((await user.operator.entryPage(event.job)).entries).toEqual(event.entries);
  const { entries, ...pointer } = event;
  expect((await user.subscriber.entriesOf(pointer).next()).value).toEqual(entries[0]);
});

it('extracts a 7z whose names and contents are encrypted', async () => {
  const archive = await sevenZip(NOTE, `-p${PASSWORD}`, '-mhe=on');
  await user.expectFiles(await user.drop('secret.7z', archive, { passwordName: 'acme' }), NOTE);
  expect(deployment.logs.join('\n')).not.toContain(PASSWORD);
});

it('continues a task that outlasts its function, in the middle of an entry', async () => {
  const reads = calling('extract', 's3:GetObject', 'slow.tar.gz');
  const { Timeout } = deployment.stack.find('pipelineextractfunction');
  let late: Promise<void> | undefined;
  user.interfere(async (request) => {
    if (!reads(request)) return;
    // The first read is answered. Later ones wait until it is time to hand over, though not yet to give up.
    if (late) await late;
    else late = sleep(Timeout * 660);
  });
  const files = { 'large.bin': noise(12 * MIB) };
  const event = await user.drop('slow.tar.gz', tarGzOf(files));
  await user.expectFiles(event, files);
  expect(deployment.logs.filter((line) => line.includes(event.job.id) && line.includes('Task paused'))).not.toEqual([]);
});

it('gives up a large entry with a wrong CRC', async () => {
  expect((await user.drop('damaged.zip', zipWithWrongCrc())).job.error.code).toBe('checksum_mismatch');
});

it('runs two uploads with one output prefix in turn', async () => {
  const door = new EventEmitter();
  const held = once(door, 'open').then(() => undefined);
  const finishes = calling('finish', 's3:PutObject');
  user.interfere((request) => (finishes(request) ? held : undefined));
  await user.sender.drop(zipOf({ page: 'old' }), { key: 'site.zip' });
  await user.jobFor('in/site.zip', { state: 'extracting' });
  await user.sender.drop(tarGzOf({ page: 'new' }), { key: 'site.tar.gz' });
  await user.jobFor('in/site.tar.gz', { warnings: [{ code: 'waiting' }] });
  door.emit('open');
  await user.expectFiles(await user.eventFor('in/site.tar.gz'), { page: 'new' });
  expect((await user.eventFor('in/site.zip')).type).toBe('job.succeeded');
});

it('reaps a job that cannot be finished, and tells the topic and the bus', async () => {
  user.fail(calling('finish', 'dynamodb:UpdateItem'));
  const event = await user.drop('unfinished.zip', zipOf(NOTE));
  expect(event.job.error.message).toContain('The finish step failed');
  await expectBroadcast(event);
});

it('retries and cancels for an operator', async () => {
  await user.operator.start('in/my site.zip');
  await user.expectFiles(await user.eventFor('in/my site.zip'), NOTE);
  await user.sender.drop(zipOf(NOTE).subarray(0, 60), { key: 'split.zip.001' });
  await user.operator.cancel(await user.jobFor('in/split.zip.001', { warnings: [{ code: 'waiting' }] }));
  expect((await user.eventFor('in/split.zip.001')).type).toBe('job.cancelled');
});

it('packs what it extracted', async () => {
  const files = { ...NOTE, 'large.bin': noise(9 * MIB) };
  await user.expectFiles(await user.drop('both.zip', zipOf(files)), files);
  await user.operator.pack({ prefix: 'out/both/', key: 'downloads/both.zip' });
  const event = await user.eventFor('out/both/');
  expect([event.type, event.job.totals.packed]).toEqual(['job.succeeded', 2]);
  const unpacked = unzipSync(await user.read(event.job));
  expect(Object.keys(unpacked)).toEqual(['large.bin', 'note']);
  for (const [path, content] of Object.entries(files)) expect(Buffer.from(content).equals(unpacked[path])).toBe(true);
  await expectBroadcast(event);
});

it('overwrites nothing with a pack, and keeps it out of the watched prefix', async () => {
  const pack = (key) => user.operator.pack({ prefix: 'out/my site/', key });
  await expect(pack('downloads/both.zip')).rejects.toMatchObject({ code: 'destination_exists' });
  await expect(pack('in/again.zip')).rejects.toMatchObject({ code: 'invalid_request' });
});

it('reaps a pack that fails every time, and aborts its uploads', async () => {
  user.fail(completing('extract'), calling('extract', 's3:AbortMultipartUpload'));
  await user.operator.pack({ prefix: 'out/both/', key: 'downloads/never.tar' });
  expect((await user.eventFor('out/both/')).job.error.code).toBe('internal');
  const { Uploads = [] } = await deployment.aws.s3.send(new ListMultipartUploadsCommand({ Bucket: 'shared' }));
  expect(Uploads).toEqual([]);
});

it('sends an event that finish could not', async () => {
  user.fail(calling('finish', 'sqs:SendMessage'));
  await user.sender.drop(zipOf(NOTE), { key: 'unsent.zip' });
  await user.age(await user.jobFor('in/unsent.zip', { state: 'succeeded' }), 3600);
  await deployment.sweep();
  await user.expectFiles(await user.eventFor('in/unsent.zip'), NOTE);
});

it('used every grant that these options add, but for those of a pack too large for the emulator', () => {
  const added = / (kms|sns|events|secretsmanager):| shared\/\*$|^api sqs:SendMessage tasks|^extract .*scratch/;
  expect(
    deployment.unusedGrants().filter((grant) => added.test(grant) || USED_ONLY_WITH_OPTIONS.includes(grant)),
  ).toEqual(['extract s3:AbortMultipartUpload state/scratch/*', 'extract s3:DeleteObject state/scratch/*']);
});
