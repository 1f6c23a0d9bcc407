// Jobs that share an output prefix take turns. One table item for each prefix says whose turn it is, and who waits.
import { queueJob } from '../jobs/messages.js';
import { deriveId, FORMAT_VERSION, type JobRecord, wasUploadedBefore } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { EXISTS } from '../jobs/table.js';
import { JobError } from '../runtime/errors.js';
import { unquote } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { sharesPrefix } from './ownership.js';

/** A job, and the upload that it was made for. */
interface Holder extends Pick<JobRecord, 'source' | 'uploaded'> {
  holder: string;
}

/** The last job to have been given the prefix. It holds the prefix until its event has been sent. */
interface PrefixLock extends Holder {
  /** The jobs that wait, as `placeInLine` names them. */
  line?: Set<string>;
}

const ATTEMPTS = 5;
/** Keeps the item under 40 KB. Jobs beyond these join when the sweep next wakes them. */
const LONGEST_LINE = 1000;

const lockId = ({ output }: JobRecord): string => `prefix#${deriveId(output.bucket, output.prefix ?? '')}`;
/** Another item, for each key of a prefix, names the last job that really wrote. */
const lastWriterId = (job: JobRecord, key: string): string => `${lockId(job)}#${deriveId(key)}`;
/** Sorts by age. */
const placeInLine = ({ createdAt, id }: JobRecord): string => `${createdAt}#${id}`;

/**
 * Takes the job's output prefix, or puts the job in line and gives the id of the job that has it. Throws `superseded`
 * if a newer upload of the same key has written there.
 */
export async function takePrefix(services: Services, job: JobRecord): Promise<string | undefined> {
  const { jobs } = services;
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const lock = await jobs.table.get<PrefixLock>(lockId(job));
    if (lock?.holder !== job.id) {
      if (lock && (await waitInLine(services, job, lock))) return lock.holder;
      if (lock) await noteIfWritten(services, job, lock);
      if (!(await replaceHolder(services, job, lock))) continue;
    }
    await refuseIfSuperseded(services, job);
    return undefined;
  }
  throw new Error('Other jobs keep taking the output prefix.');
}

/** As `takePrefix`, but leaves a free prefix free. */
export async function findPrefixHolder(services: Services, job: JobRecord): Promise<string | undefined> {
  const lock = await services.jobs.table.get<PrefixLock>(lockId(job));
  return lock && lock.holder !== job.id && (await waitInLine(services, job, lock)) ? lock.holder : undefined;
}

/** Takes a job out of the line, and wakes the first that is left if the prefix is free. Safe to repeat. */
export async function passOnPrefix(services: Services, job: JobRecord): Promise<void> {
  if (!sharesPrefix(job)) return;
  const { jobs } = services;
  const leave = (place: string): Promise<PrefixLock | undefined> =>
    jobs.table.update(lockId(job), 'DELETE #line :places', EXISTS, { places: new Set([place]) });
  if (job.successor) await queueJob(services, 'intake', job.successor);
  const lock = await leave(placeInLine(job));
  if (!lock?.line || (await isHeld(services, lock))) return;
  for (const place of [...lock.line].sort()) {
    const next = await jobs.get(place.slice(place.indexOf('#') + 1));
    if (next?.state === 'planning') return queueJob(services, 'intake', next.id);
    await leave(place);
  }
}

/** The files must stay as they are until the event that lists them is out, unless the queue refuses it for too long. */
async function isHeld({ jobs, now, config }: Services, lock: PrefixLock): Promise<boolean> {
  const holder = await jobs.get(lock.holder);
  if (!holder?.outcome) return holder !== undefined;
  const isOverdue = now() - holder.outcome.finishedAt > config.settings.stallSeconds * 1000;
  return holder.unpublished !== undefined && !holder.publishedTo?.includes('queue') && !isOverdue;
}

/** Gives false if the prefix is free. */
async function waitInLine(services: Services, job: JobRecord, lock: PrefixLock): Promise<boolean> {
  if (!(await isHeld(services, lock))) return false;
  const place = placeInLine(job);
  if (lock.line?.has(place)) return true;
  const hasRoom = 'attribute_exists(#id) AND (attribute_not_exists(#line) OR size(#line) < :longest)';
  const values = { places: new Set([place]), longest: LONGEST_LINE };
  await services.jobs.table.update(lockId(job), 'ADD #line :places', hasRoom, values);
  // A holder that ended just now has not seen this job in the line.
  return isHeld(services, lock);
}

async function replaceHolder({ jobs }: Services, job: JobRecord, lock: PrefixLock | undefined): Promise<boolean> {
  const change =
    'SET #v = :v, #holder = :holder, #source = :source, #uploaded = :uploaded, #expiresAt = :expiresAt ' +
    'DELETE #line :places';
  const taken = await jobs.table.update(lockId(job), change, 'attribute_not_exists(#id) OR #holder = :before', {
    v: FORMAT_VERSION,
    holder: job.id,
    source: job.source,
    uploaded: job.uploaded ?? { at: 0 },
    expiresAt: jobs.expiry(),
    places: new Set([placeInLine(job)]),
    before: lock?.holder ?? job.id,
  });
  return taken !== undefined;
}

/** Notes the previous holder as its key's last writer, if it wrote. Its successor does this, since any function may end a job. */
async function noteIfWritten({ jobs }: Services, job: JobRecord, { holder, source, uploaded }: Holder): Promise<void> {
  const ended = await jobs.get(holder);
  if (!ended?.outcome) return;
  const { totals, manifest, pruned, progress, finishedAt } = ended.outcome;
  const mayHaveUnlisted = manifest
    ? ended.warnings.some(({ code }) => code === 'unlisted_objects')
    : progress.bytesDone > 0;
  if (totals.extracted === 0 && !pruned?.count && !mayHaveUnlisted) return;
  const id = lastWriterId(job, source.key);
  const item = { v: FORMAT_VERSION, id, holder, source, uploaded, finishedAt, expiresAt: jobs.expiry() };
  await jobs.table.put(item, 'attribute_not_exists(#id) OR #finishedAt < :finishedAt', { finishedAt });
}

async function refuseIfSuperseded(services: Services, job: JobRecord): Promise<void> {
  const writer = await services.jobs.table.get<Holder>(lastWriterId(job, job.source.key));
  if (!writer || !(await isOlder(services, job, writer))) return;
  throw new JobError(
    'superseded',
    `A newer upload of the same key (job ${writer.holder}) has already written to the output prefix, so this one ` +
      'was not extracted. Upload it again if it should win.',
  );
}

async function isOlder(services: Services, job: JobRecord, writer: Holder): Promise<boolean> {
  const bySequencer = wasUploadedBefore(job, writer);
  if (bySequencer !== undefined) return bySequencer;
  if (job.source.etag === writer.source.etag) return false;
  // A job that the API started has no sequencer, and knows its upload's time only to the second.
  const current = unquote((await headObject(services, job.source))?.ETag);
  if (current === job.source.etag || current === writer.source.etag) return current === writer.source.etag;
  return (job.uploaded?.at ?? 0) < (writer.uploaded?.at ?? 0);
}
