import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { writesOutput } from '../fixtures.js';
import { assertPromisesKept } from '../promises.js';
import { decode, filesLeft, restore, uploadsLeft } from './snapshot.js';

const here = new URL('.', import.meta.url);
const saved = readdirSync(here, { recursive: true }).filter((name) => name.endsWith('.br'));

/** What must not differ between releases. Messages may, and later releases may add fields. */
const essentials = ({ id, kind, state, format, source, output, totals, manifest, pruned, error, warnings }) => ({
  ...{ id, kind, state, format, source, output, totals, manifest },
  ...(pruned && { pruned }),
  codes: [error?.code, ...warnings.map(({ code }) => code)],
});
const withoutMessage = ({ error, ...line }) => ({ ...line, ...(error && { error: { code: error.code } }) });

function expectNoWorkRepeated(world, { stored, keepsParts, restores }) {
  const writes = world.requests.filter(writesOutput);
  if (keepsParts) {
    const [{ UploadId, parts }] = stored.uploads;
    const sent = (operation) => writes.filter((request) => request.operation === operation).map(({ input }) => input);
    expect(sent('CompleteMultipartUpload')).toMatchObject([{ UploadId }]);
    expect(sent('UploadPart')[0].PartNumber).toBe(parts.length + 1);
    const written = stored.objects.output.map(([key]) => key);
    expect(writes.filter(({ input }) => written.includes(input.Key))).toEqual([]);
  }
  if (restores) {
    const bucket = world.jobs()[0].source.bucket;
    const sourceBytes = stored.objects[bucket].reduce((sum, [, { body }]) => sum + body.length, 0);
    expect(world.s3.bucket(bucket).bytesRead).toBeLessThan(0.75 * sourceBytes);
  }
}

test.each(Object.entries({ '0.1.0': 29, b1d7530: 61 }))('the release %s has its %d snapshots', (release, count) => {
  expect(saved.filter((name) => name.startsWith(release))).toHaveLength(count);
});

test.each(saved)("today's code finishes and shows the jobs of %s", async (name) => {
  const fixture = decode(readFileSync(new URL(name, here)));
  const { stored, later, expected } = fixture;
  const world = await restore(stored);
  for (const { job } of expected.jobs) {
    // A job that has only been notified has no item yet.
    const hasItem = stored.items.some(({ id }) => id.S === job.id);
    if (hasItem) expect((await world.api('GET', `/v1/jobs/${job.id}`)).body.source).toEqual(job.source);
  }
  for (const upload of later) world.put(...upload);
  await world.run();

  assertPromisesKept(world);
  // Several of a wide job's tasks may each call the finisher, and then its one event is delivered more than once.
  expect(new Set(world.events().map(({ id }) => id)).size).toBe(expected.jobs.length);
  expect(await filesLeft(world)).toEqual(expected.files);
  if (expected.uploads) expect(uploadsLeft(world)).toEqual(expected.uploads);
  expectNoWorkRepeated(world, fixture);
  const listed = (await world.api('GET', '/v1/jobs')).body.jobs.toReversed();
  expect(listed.map(essentials)).toMatchObject(expected.jobs.map(({ job }) => essentials(job)));
  for (const { job, manifest } of expected.jobs) {
    const { body } = await world.api('GET', `/v1/jobs/${job.id}/entries`);
    expect(body.entries).toMatchObject(manifest.map(withoutMessage));
  }
});
