// Deleting a key can swallow a multipart upload to it, so `deleteSource` must not while one is open.
import { describe, expect, test } from 'vitest';
import { World } from '../../support/fake-aws/index.js';
import { cut } from '../../support/fixtures/bytes.js';
import { noise } from '../../support/fixtures/content.js';
import { tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { beginUpload } from '../../support/slow-upload.js';
import { always } from '../fixtures.js';
import { codesOf, texts } from './support.js';

const ZIP = zipOf({ a: 'first' });
const PIECES = cut(tarOf({ a: noise(9000) }), 4096).map((bytes, at) => [`a.tar.00${at + 1}`, bytes]);
const inInbox = (world) => [...world.s3.bucket('inbox').objects.keys()].sort();

describe.each([false, true])('with versioning %s', (versioned) => {
  function newWorld() {
    const world = new World({ versioned, settings: { deleteSource: true } });
    world.s3.swallowsUploads = true;
    return world;
  }

  test('the archive stays while the next one is being uploaded, and that one is extracted', async () => {
    const world = newWorld();
    const complete = beginUpload(world, 'a.zip', zipOf({ a: 'second' }));
    const { job } = await world.extract('a.zip', ZIP);
    expect([job.state, job.warnings]).toEqual([
      'succeeded',
      [{ code: 'source_kept', message: expect.stringContaining('multipart upload to s3://inbox/a.zip is open') }],
    ]);
    await complete();
    await world.run();
    expect([texts(world.outcome().files), inInbox(world)]).toEqual([{ a: 'second' }, []]);
  });

  test.each(['a.tar.001', 'a.tar.003'])('all volumes stay while %s is being uploaded', async (key) => {
    const world = newWorld();
    beginUpload(world, key, 'next');
    for (const piece of PIECES) world.put(...piece);
    await world.run();
    expect([codesOf(world.outcome().job), inInbox(world).length]).toEqual([['source_kept'], 3]);
  });

  test('an upload that begins while the volumes are deleted is not swallowed', async () => {
    const world = newWorld();
    for (const piece of PIECES) world.put(...piece);
    await world.runUntilRequest(({ operation }) => operation === 'DeleteObject');
    beginUpload(world, 'a.tar.001', 'next');
    await world.run();
    expect([codesOf(world.outcome().job), inInbox(world)]).toEqual([['source_kept'], ['a.tar.001']]);
  });

  test('an upload to a longer key keeps nothing', async () => {
    const world = newWorld();
    beginUpload(world, 'a.zip.bak', 'other');
    expect([codesOf((await world.extract('a.zip', ZIP)).job), inInbox(world)]).toEqual([[], []]);
  });

  test('the archive stays if the open uploads cannot be listed', async () => {
    const world = newWorld();
    const listsUploads = ({ operation, input }) => operation === 'ListMultipartUploads' && input.Bucket === 'inbox';
    world.faults.rules = [always(listsUploads, 'denied')];
    const { job } = await world.extract('a.zip', ZIP);
    expect([job.state, codesOf(job), inInbox(world)]).toEqual(['succeeded', ['source_kept'], ['a.zip']]);
  });
});
