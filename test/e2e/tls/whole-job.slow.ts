// The built functions, with nothing mocked: they trust the server as they would any private authority.
import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { Uncrate } from '../../../packages/client/index.js';
import { workspace } from '../../cli/support.js';
import { MIB } from '../../support/fixtures/content.js';
import { tarOf } from '../../support/fixtures/tar.js';
import { AUDIT_LAG, CREDENTIALS, startMinio } from './minio.js';

const minio = await startMinio();
const { start } = workspace();

test("a job's writes and large reads take the lean path over TLS", async () => {
  const local = start(['local', '--json', '--port', '0', '--s3-endpoint', minio.endpoint], {
    AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
    NODE_EXTRA_CA_CERTS: minio.certificate.path,
  });
  onTestFinished(async () => {
    local.child.kill();
    await local.ended;
  });
  const connection = JSON.parse(await local.firstLine);
  const { inboxBucket, outputBucket } = connection;
  const [client, s3] = [new Uncrate(connection), minio.connect()];
  onTestFinished(() => client.close());

  const files = { 'a b+c&d': randomBytes(10), 'тест/😀': randomBytes(100_000), large: randomBytes(17 * MIB) };
  await s3.putObject({ Bucket: inboxBucket, Key: 'a.tar', Body: tarOf(files) });
  const job = await client.wait((await client.start('a.tar')).id);
  expect(job).toMatchObject({ state: 'succeeded', totals: { extracted: 3 } });
  for (const [path, bytes] of Object.entries(files)) {
    const { Body } = await s3.getObject({ Bucket: outputBucket, Key: job.output.prefix + path });
    expect(bytes.equals(await Body.transformToByteArray())).toBe(true);
  }

  const writes = () =>
    minio.served
      .filter(({ bucket, operation }) => bucket === outputBucket && operation.startsWith('PutObject'))
      .map(({ operation, status, isLean }) => `${operation} ${status} ${isLean ? 'lean' : 'SDK'}`)
      .sort();
  await expect
    .poll(writes, AUDIT_LAG)
    .toEqual([...Array(2).fill('PutObject 200 lean'), ...Array(3).fill('PutObjectPart 200 lean')]);
  const leanReads = minio.served.filter(({ bucket, isLean }) => bucket === inboxBucket && isLean);
  expect(new Set(leanReads.map(({ status }) => status))).toEqual(new Set([206]));
}, 120_000);
