// All that a pipeline has stored, as one file: a line of JSON and then the bytes of its objects, under Brotli.
import { createHash } from 'node:crypto';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import { QUEUE_NAMES } from '../../../packages/contract/index.js';
import { World } from '../../support/fake-aws/index.js';

const BUCKETS = ['inbox', 'output', 'state'];
const BROTLI = { params: { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 } };

/** No function may be running. `settings` are those that differ from the defaults, and `options` the world's others. */
export function capture({ clock, s3, sqs, dynamo }, settings, options) {
  return {
    settings,
    options,
    now: clock.now,
    counters: { writes: s3.writes, uploadsStarted: s3.uploadsStarted, sent: sqs.sent },
    items: [...dynamo.items.values()],
    messages: Object.fromEntries(QUEUE_NAMES.map((name) => [name, sqs.queue(name).messages])),
    objects: Object.fromEntries(BUCKETS.map((name) => [name, [...s3.bucket(name).objects]])),
    versions: Object.fromEntries(BUCKETS.map((name) => [name, [...s3.bucket(name).versions]])),
    uploads: [...s3.uploads.values()].map((upload) => ({ ...upload, parts: [...upload.parts] })),
  };
}

const withDate = (object) => ({ ...object, modified: new Date(object.modified) });

export async function restore({ settings, options, now, counters, items, messages, objects, versions, uploads }) {
  const world = new World({ ...options, settings });
  const { clock, s3, sqs, dynamo } = world;
  clock.now = now;
  ({ writes: s3.writes, uploadsStarted: s3.uploadsStarted, sent: sqs.sent } = counters);
  // The world reads a wide job's tasks as soon as the job is stored.
  const jobsLast = items.toSorted((a, b) => ('state' in a) - ('state' in b));
  for (const Item of jobsLast) await world.perform('dynamo', 'PutItem', { TableName: dynamo.table.TableName, Item });
  for (const name of QUEUE_NAMES) {
    for (const message of messages[name]) {
      const stopWaiting = clock.after(message.visibleAt - now, sqs.onVisible);
      sqs.queue(name).messages.push({ ...message, stopWaiting });
    }
  }
  for (const name of BUCKETS) {
    for (const [key, object] of objects[name]) s3.bucket(name).objects.set(key, withDate(object));
    for (const [key, all] of versions?.[name] ?? []) s3.bucket(name).versions.set(key, all.map(withDate));
  }
  for (const upload of uploads) {
    s3.uploads.set(upload.UploadId, { ...upload, Initiated: new Date(upload.Initiated), parts: new Map(upload.parts) });
  }
  return world;
}

export function encode(value) {
  const buffers = [];
  let end = 0;
  const detach = (item) => {
    if (Buffer.isBuffer(item)) {
      buffers.push(item);
      end += item.length;
      return { $bytes: [end - item.length, end] };
    }
    if (Array.isArray(item)) return item.map(detach);
    if (item?.constructor !== Object) return item;
    return Object.fromEntries(Object.entries(item).map(([name, inner]) => [name, detach(inner)]));
  };
  const head = Buffer.from(`${JSON.stringify(detach(value))}\n`);
  return brotliCompressSync(Buffer.concat([head, ...buffers]), BROTLI);
}

export function decode(file) {
  const bytes = brotliDecompressSync(file, { chunkSize: 2 ** 20 });
  const start = bytes.indexOf('\n') + 1;
  const buffers = bytes.subarray(start);
  return JSON.parse(bytes.toString('utf8', 0, start), (_, item) =>
    item?.$bytes ? buffers.subarray(...item.$bytes) : item,
  );
}

/** The key of each version that the inbox still holds. */
export const uploadsLeft = ({ s3 }) => s3.allVersions('inbox').map(({ key }) => key);

/** The SHA-1 of each file, by its path. */
export const digests = (files) =>
  Object.fromEntries([...files].map(([path, bytes]) => [path, createHash('sha1').update(bytes).digest('hex')]));

/** The files of a world, where an archive that a pack job made stands for the files in it. */
export async function filesLeft(world) {
  const pack = world.jobs().find(({ kind }) => kind === 'pack');
  if (!pack) return digests(world.files());
  const { files } = await new World({ settings: world.settings }).extract(
    pack.output.key,
    world.files().get(pack.output.key),
  );
  return digests(files);
}
