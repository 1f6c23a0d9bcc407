// A later volume of a split archive starts no job: the job of its first volume reads it. If none does, it gets a
// failed job of its own, so that every upload ends in an event.
import { type ByteSource, isLaterVolume, possibleOwners } from '../../../archive/index.js';
import { queueJob, queueVolumeCheck } from '../../jobs/messages.js';
import type { JobRecord, NewJob } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { advance } from '../../lifecycle/advance.js';
import { next } from '../../lifecycle/next.js';
import { problemOf, requireProblem } from '../../runtime/errors.js';
import { splitKey, unquote } from '../../s3/address.js';
import { headObject, pin } from '../../s3/head.js';
import { type PinnedObject, S3Source } from '../../s3/source.js';
import { findArrivals, isMultipart, noteArrival } from './arrivals.js';
import { type VolumeFile, VolumeFolder } from './folder.js';
import { readPairings } from './history.js';

/** An upload's time comes from S3's clock, and the time at which a job saw it comes from Lambda's. */
const CLOCK_SLACK_MS = 1000;
const JOBS_OF_AN_OWNER = 5;
const MOST_PADDING_BYTES = 2 ** 20;
/** No sender has more uploads open at once, so the last volume to arrive is among this many that began last. */
const MOST_OPEN_UPLOADS = 100;

/** The keys of the files that a later volume may belong to. None if the object is no later volume. */
export async function ownersOfVolume(services: Services, object: PinnedObject): Promise<string[]> {
  const { folder, name } = splitKey(object.key);
  const openVolume = async (other: string): Promise<ByteSource | undefined> => {
    const address = { bucket: object.bucket, key: folder + other };
    const head = await headObject(services, address);
    return head && new S3Source(services, { ...pin(address, head), versionId: undefined });
  };
  try {
    const isLater = await isLaterVolume(name, new S3Source(services, object), { openVolume });
    return isLater ? possibleOwners(name).map((owner) => folder + owner) : [];
  } catch (error) {
    // An object that cannot be read gets a job, whose event says what is wrong.
    if (problemOf(error)) return [];
    throw error;
  }
}

/** Gives true if the upload is a later volume that needs no job now. Any job that may be waiting for the upload is woken. */
export async function handOverVolume(services: Services, upload: NewJob): Promise<boolean> {
  const { folder, name } = splitKey(upload.source.key);
  const notifiedAt = upload.uploaded?.at;
  if (notifiedAt) await noteArrival(services, { ...upload.source, modified: notifiedAt }, notifiedAt);
  for (const owner of possibleOwners(name)) {
    const [job] = await services.jobs.ofKey(folder + owner, 1);
    if (job && next(job, services.now()).phase === 'waiting') await queueJob(services, 'intake', job.id);
  }
  if (services.config.settings.deleteSource && (await wasDeletedByJob(services, upload))) return true;
  if (upload.stop || (await ownersOfVolume(services, upload.source)).length === 0) return false;
  const { volumeWaitSeconds } = services.config.settings;
  await queueVolumeCheck(services, upload, services.now() + volumeWaitSeconds * 1000);
  return true;
}

/** A volume's notification may come late, or again, when the job that read it has deleted it already. */
async function wasDeletedByJob(services: Services, upload: NewJob): Promise<boolean> {
  const { folder, name } = splitKey(upload.source.key);
  for (const owner of possibleOwners(name)) {
    if (!(await wasSeenWith(services, folder + owner, upload))) continue;
    const head = await headObject(services, upload.source, { versionId: upload.source.versionId });
    return unquote(head?.ETag) !== upload.source.etag;
  }
  return false;
}

/** Whether a job of the owner's key has seen this upload of a later volume. */
async function wasSeenWith(services: Services, ownerKey: string, { source, uploaded }: NewJob): Promise<boolean> {
  const { name } = splitKey(source.key);
  const since = (uploaded?.at || services.now()) - CLOCK_SLACK_MS;
  const { pairings } = await readPairings(services, ownerKey);
  return pairings.some((pairing) => pairing.name === name && pairing.etag === source.etag && pairing.seenAt >= since);
}

/** Runs when a later volume has waited for `volumeWait`. Gives it a failed job, unless a job has seen it or still may. */
export async function checkVolume(services: Services, upload: NewJob, dueAt: number): Promise<void> {
  const { volumeWaitSeconds, stallSeconds } = services.config.settings;
  const now = services.now();
  if (now < dueAt) return queueVolumeCheck(services, upload, dueAt);
  const { folder, name } = splitKey(upload.source.key);
  const owners = possibleOwners(name);
  // After a malware scan, the upload's own time is S3's date of it.
  const datedAt = upload.uploaded?.at || now;
  const [uploadedAt = datedAt] = await findArrivals(services, [{ ...upload.source, modified: datedAt }]);
  const waitMs = volumeWaitSeconds * 1000;
  const soon = now + Math.max(1000, waitMs / 4);

  const jobs = (await Promise.all(owners.map((owner) => services.jobs.ofKey(folder + owner, JOBS_OF_AN_OWNER)))).flat();
  if (jobs.some(({ state }) => state === 'planning')) return queueVolumeCheck(services, upload, soon);
  // A planner may still look at the volumes after its job was cancelled. That job's event cannot cover a later upload.
  const jobsSince = jobs.filter(({ outcome }) => (outcome?.finishedAt ?? now) >= uploadedAt);
  for (const owner of jobsSince.length > 0 ? owners : [])
    if (await wasSeenWith(services, folder + owner, upload)) return;

  const files = await VolumeFolder.list(services, upload.source, owners[0] ?? name);
  const isCurrent = (await files.find(name))?.etag === upload.source.etag;
  // A job with no plan was refused or cancelled before it looked at its volumes, and its event covers the whole set.
  if (isCurrent && jobsSince.some(({ plan }) => !plan)) return;

  const wasWhole = ({ plan, outcome }: JobRecord): boolean => plan !== undefined && !outcome?.error;
  if (isCurrent && jobsSince.some(wasWhole) && (await isPadding(services, upload.source))) return;

  const firsts = (await Promise.all(owners.map((owner) => files.find(owner)))).filter((file) => file !== undefined);
  // Until its notification is read, nothing tells when a multipart upload was complete. It may have taken hours.
  const latestArrivalOf = (file: VolumeFile): number => file.modified + (isMultipart(file) ? stallSeconds * 1000 : 0);
  const hasNoJobYet = (file: VolumeFile): boolean =>
    latestArrivalOf(file) >= uploadedAt - waitMs - CLOCK_SLACK_MS &&
    !jobs.some(({ source }) => source.etag === file.etag);
  if (isCurrent && now < uploadedAt + waitMs + stallSeconds * 1000) {
    if (firsts.some(hasNoJobYet)) return queueVolumeCheck(services, upload, soon);
    const volumes = owners.flatMap((owner) => files.volumesOf(owner));
    const lastArrival = await lastArrivalOf(services, volumes);
    // A large set takes longer than the wait to upload, and a split zip's own file comes last.
    if (now < lastArrival + waitMs) return queueVolumeCheck(services, upload, lastArrival + waitMs);
  }

  const [key, owner] = [upload.source.key, folder + (firsts[0]?.name ?? owners[0])].map((text) => JSON.stringify(text));
  const what = !isCurrent
    ? 'it was overwritten or deleted before a job had read it.'
    : firsts.length > 0
      ? `no job has read it within ${volumeWaitSeconds} seconds. If it belongs to ${owner}, retry that archive's job.`
      : `${owner}, which opens that archive, did not arrive within ${volumeWaitSeconds} seconds. Upload that file.`;
  const message = `${key} is named like a later volume of a split archive, but ${what}`;
  const error = { code: isCurrent ? 'missing_volume' : 'source_changed', message };
  await advance(services, await services.jobs.create({ ...upload, stop: { error } }));
}

async function lastArrivalOf(services: Services, files: VolumeFile[]): Promise<number> {
  const newest = [...new Set(files)].sort((a, b) => b.modified - a.modified).slice(0, MOST_OPEN_UPLOADS);
  const arrivals = await findArrivals(services, newest);
  return Math.max(0, ...newest.map(({ modified }, at) => arrivals[at] ?? modified));
}

/** A tar ends in zeros. If its last piece holds nothing else, the tar was whole without it, and no job has waited for it. */
async function isPadding(services: Services, object: PinnedObject): Promise<boolean> {
  if (object.size > MOST_PADDING_BYTES) return false;
  const reading = new S3Source(services, object).readAt(0, object.size);
  return (await reading.catch((error: unknown) => void requireProblem(error)))?.every((byte) => byte === 0) ?? false;
}
