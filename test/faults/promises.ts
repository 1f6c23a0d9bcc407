import assert from 'node:assert/strict';
import { eventSchema } from '../../packages/contract/index.js';

const hex = (checksum) => Buffer.from(checksum, 'base64').toString('hex');

export function assertOneEvent(world, job) {
  const [first, ...repeats] = world.events().filter((event) => event.job.id === job.id);
  assert.ok(first, `Job ${job.id} has no event`);
  for (const repeat of repeats) assert.deepEqual(repeat, first);
  eventSchema.parse(first);
  assert.deepEqual(first.job, job);
  if (first.entries) assert.deepEqual(first.entries, world.manifest(job));
}

export function assertProgressNeverFell(views) {
  for (const measure of ['percent', 'entriesDone', 'bytesDone']) {
    const values = views.map(({ progress }) => progress[measure]);
    const rising = values.toSorted((a, b) => a - b);
    assert.deepEqual(values, rising, `${measure} fell: ${values}`);
  }
}

/** The objects under the job's prefix are exactly those that its manifest lists. */
export function assertManifestIsTrue(world, job) {
  const listed = world.manifest(job).filter(({ status }) => status === 'extracted');
  const objects = [...world.s3.bucket(job.output.bucket).objects].filter(([key]) => key.startsWith(job.output.prefix));
  assert.deepEqual(
    Object.fromEntries(objects.map(([key, { body, checksum }]) => [key, [body.length, hex(checksum)]])),
    Object.fromEntries(listed.map(({ key, size, crc32 }) => [key, [size, crc32]])),
  );
  assert.equal(job.totals.extracted, listed.length);
}

/**
 * The keys of the open uploads that a job should have aborted. If a worker lost an upload's id before it sent a part,
 * only a key that holds the job's id shows whose the upload is.
 */
export function uploadsLeftOpen(world) {
  const isProvable = ({ Bucket, Key, parts }) =>
    parts.size > 0 || Bucket === 'state' || world.jobs().some(({ id }) => Key.includes(id));
  return [...world.s3.uploads.values()].filter(isProvable).map(({ Key }) => Key);
}

/** What holds for every job of an idle pipeline, whatever went wrong. */
export function assertPromisesKept(world) {
  for (const job of world.jobs()) {
    assertOneEvent(world, job);
    assertProgressNeverFell(world.history.get(job.id));
    if (job.output.prefix?.includes(job.id)) assertManifestIsTrue(world, job);
  }
  assert.deepEqual(uploadsLeftOpen(world), [], 'A multipart upload is still open');
  const staged = [...world.s3.bucket('state').objects.keys()].filter((key) => key.includes('/staged/'));
  assert.deepEqual(staged, [], 'An inner archive is still staged');
}

/** All that a user can see of a pipeline's only job, but for its times. */
export function visibleResult(world) {
  const [{ createdAt, updatedAt, finishedAt, ...job }, ...others] = world.jobs();
  assert.deepEqual(others, []);
  const manifest = world.manifest(job);
  // A hop that is out of time leaves a small inner archive to an inner job, which marks objects with its own id.
  const inner = new Set(manifest.filter(({ container }) => container).map(({ key }) => key));
  const describe = ([key, { body, checksum, contentType, metadata }]) => [
    key,
    {
      size: body.length,
      checksum,
      contentType,
      metadata: inner.has(key) ? { ...metadata, 'uncrate-entry': 'inner' } : metadata,
    },
  ];
  return {
    job,
    manifest,
    objects: Object.fromEntries([...world.s3.bucket('output').objects].map(describe)),
  };
}
