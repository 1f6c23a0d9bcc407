import { whyUnsafe } from '../../../archive/index.js';
import type { Usage } from '../../jobs/progress.js';
import type { JobRecord } from '../../jobs/record.js';
import type { Scratch } from '../../jobs/scratch.js';
import { packFormatOf } from '../../output/packed-archive.js';
import { JobError } from '../../runtime/errors.js';
import { awaitedLater } from '../../runtime/work-pool.js';
import { s3Url } from '../../s3/address.js';
import { type ListedObject, listPage } from '../../s3/list.js';
import type { Hop } from '../../tasks/hop.js';
import type { Step } from '../../tasks/steps.js';

/** How far the prefix has been listed. The pages are stored in scratch, and exactly their objects are packed. */
export interface PrefixListing extends Usage {
  pages: number;
  next?: string | undefined;
  complete: boolean;
}

export const NEW_LISTING: PrefixListing = { pages: 0, entries: 0, bytes: 0, complete: false };

export const nameOf = (job: JobRecord, { key }: ListedObject): string => key.slice(job.source.key.length);

export const readPage = (scratch: Scratch, page: number): Promise<ListedObject[]> => scratch.getValue(`page-${page}`);

/** Lists the rest of the prefix, and keeps `listing` up to date. */
export async function* listPrefix(hop: Hop, listing: PrefixListing): Step {
  const { services, job, scratch, signal } = hop;
  let saving: Promise<void> | undefined;
  try {
    while (!listing.complete) {
      signal.throwIfAborted();
      const page = await listPage(services, job.source.bucket, job.source.key, { token: listing.next, signal });
      // A placeholder for the prefix itself would be the archive's root, which needs no entry.
      const objects = page.objects.filter(({ key, size }) => size > 0 || key !== job.source.key || !key.endsWith('/'));
      for (const object of objects) checkName(job, object);
      listing.entries += objects.length;
      listing.bytes += objects.reduce((sum, { size }) => sum + size, 0);
      listing.next = page.next;
      listing.complete = !page.next;
      checkTotals(hop, listing);
      await saving;
      saving = awaitedLater(scratch.putValue(`page-${listing.pages++}`, objects));
      if (!listing.complete) yield {};
    }
  } finally {
    await saving;
  }
  await services.jobs.setTotals(job.id, listing.entries, listing.bytes);
}

function checkName(job: JobRecord, object: ListedObject): void {
  const name = nameOf(job, object);
  const why =
    name.endsWith('/') && object.size > 0 ? 'it names a folder, yet has content' : whyUnsafe(name, packFormatOf(job));
  if (!why) return;
  throw new JobError(
    'unsafe_path',
    `The key ${JSON.stringify(object.key)} would make the path ${JSON.stringify(name)}, which is refused: ${why}. ` +
      'Rename or delete that object, or pack another prefix.',
  );
}

function checkTotals({ services, job }: Hop, { entries, bytes, complete }: PrefixListing): void {
  const { limits } = services.config.settings;
  const url = s3Url(job.source);
  if (complete && entries === 0) throw new JobError('empty_prefix', `Nothing is under ${url}. Check the prefix.`);
  for (const [found, limit, unit] of [
    [entries, 'maxEntries', 'objects'],
    [bytes, 'maxExpandedBytes', 'bytes'],
  ] as const) {
    if (found <= limits[limit]) continue;
    const most = `${limits[limit].toLocaleString('en-US')} ${unit}`;
    throw new JobError('limit_exceeded', `${url} holds more than ${most}. Pack less, or raise the limit ${limit}.`);
  }
}
