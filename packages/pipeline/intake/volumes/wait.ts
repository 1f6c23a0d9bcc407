// A job waits if a volume is missing, or may belong to another upload. Each attempt to plan it may read all the volumes
// that are there, so an attempt at every arrival would make the reads grow with the square of their number.
import { ArchiveError, type ByteSource, checksumsCoverAll, type Layout } from '../../../archive/index.js';
import { queueJob } from '../../jobs/messages.js';
import { addWarning } from '../../jobs/problems.js';
import type { JobRecord, Waiting } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { JobError } from '../../runtime/errors.js';
import { splitKey } from '../../s3/address.js';
import type { VolumeFile } from './folder.js';
import { UnscannedVolume, type Volumes } from './open.js';

/** A set this small is planned again at every arrival. */
const FEW_VOLUMES = 8;
/** After this long, another planner may repeat an attempt that has not ended. */
const ATTEMPT_MS = 30_000;

/** Completes "Waiting for". */
const scanOf = (volumes: Volumes, name: string): string => `the malware scan of the volume ${volumes.keyOf(name)}`;

const waitSeconds = ({ services }: Volumes): number => services.config.settings.volumeWaitSeconds;

function hasWaitedFor(volumes: Volumes, what: string): boolean {
  const { waiting } = volumes.job;
  return (waiting?.for === what ? volumes.services.now() - waiting.since : 0) >= waitSeconds(volumes) * 1000;
}

/** For an attempt that lacked this volume: what the job waits for, and when it looks again even if nothing arrives. */
async function awaitVolume(volumes: Volumes, volume: string, what: string): Promise<Waiting> {
  const { services, job } = volumes;
  const set = await volumes.list(volume);
  set.requireFirst();
  const now = services.now();
  const tried = set.usableFiles.length;
  // A volume that came during the job's first attempt has woken nobody.
  const lookAgainAt = job.waiting?.volume === undefined ? now + 1000 : set.repeatSettlesAt;
  const since = job.waiting?.for === what ? job.waiting.since : now;
  return { for: what, since, volume, tried, lookAgainAt };
}

/**
 * Whether a job that has been woken goes on waiting. An attempt is due only if the volume that it lacked is there, and
 * the set has doubled, looks whole, or has stopped growing.
 */
export async function putOffAttempt(volumes: Volumes): Promise<boolean> {
  const { services, job } = volumes;
  const { waiting } = job;
  if (waiting?.volume === undefined) return false;
  const set = await volumes.list(waiting.volume);
  const first = set.requireFirst();
  const awaited = await set.folder.find(waiting.volume);
  const now = services.now();
  const putOff = async (until: number | undefined): Promise<true> => {
    await services.jobs.keepWaiting(job.id, await scheduleLook(services, job, until));
    return true;
  };
  // Only a volume that is still lacking can make the wait run out. If the awaited one is here, the wait starts anew.
  const mayWait = !hasWaitedFor(volumes, waiting.for);
  if (!awaited || awaited.name === first.name || set.standingOf(awaited) === 'stale')
    return mayWait && putOff(set.repeatSettlesAt);
  if (waiting.for === scanOf(volumes, awaited.name) && (await volumes.awaitsScan(awaited)))
    return mayWait && putOff(undefined);

  const files = set.usableFiles;
  const { tried = 0, attemptAt = 0 } = waiting;
  const stillAt = set.lastArrivalOf(files) + set.lullAfter(files);
  if (files.length > FEW_VOLUMES && files.length < 2 * tried && now < stillAt && !looksWhole(first, files)) {
    return putOff(stillAt);
  }
  // Many volumes can arrive at once, and each wakes a planner. Only one of those makes the attempt.
  if (files.length <= tried && now < attemptAt + ATTEMPT_MS) return putOff(attemptAt + ATTEMPT_MS);
  return (await services.jobs.beginAttempt(job, files.length)) ? false : putOff(now + 1000);
}

/** Sends the job a delayed message, unless another is due by then. Gives the time of the job's next message. */
export async function scheduleLook(services: Services, job: JobRecord, wanted = 0): Promise<number> {
  const now = services.now();
  const pending = job.waiting?.lookAgainAt ?? 0;
  if (wanted <= now || (pending > now && pending <= wanted)) return pending;
  await queueJob(services, 'intake', job.id, wanted);
  return wanted;
}

/** No number is missing, and the last volume differs in size from the first, as the end of a cut file does. */
function looksWhole(first: VolumeFile, files: VolumeFile[]): boolean {
  const numberOf = ({ name }: VolumeFile): number => Number(/(\d+)\D*$/.exec(name)?.[1]);
  const sorted = [...files].sort((a, b) => numberOf(a) - numberOf(b));
  const [lowest, highest] = [sorted[0] as VolumeFile, sorted.at(-1) as VolumeFile];
  return numberOf(highest) - numberOf(lowest) + 1 === files.length && highest.size !== first.size;
}

const NAMED_VOLUMES = 5;

export type Attempted<Plan> = Plan | { waiting: Waiting };

/** Gives what `plan` gives, or says which volume the job must wait for. Throws once the wait is over. */
export async function attemptWith<Plan>(volumes: Volumes, plan: () => Promise<Plan>): Promise<Attempted<Plan>> {
  try {
    return await plan();
  } catch (error) {
    if (!(error instanceof ArchiveError) || error.code !== 'missing_volume' || error.volume === undefined) throw error;
    const { volume } = error;
    if (error instanceof UnscannedVolume) return { waiting: await awaitScan(volumes, volume) };
    const isStale = !volumes.acceptsStale && (await volumes.isStale(volume));
    const what = `${isStale ? 'a new upload of ' : ''}the volume ${volumes.keyOf(volume)}`;
    if (!volumes.acceptsStale && !hasWaitedFor(volumes, what))
      return { waiting: await awaitVolume(volumes, volume, what) };
    if (!isStale) throw waitedInVain(volumes, `${what} did not arrive`, 'Upload it, then retry the job.');
    volumes.acceptsStale = true;
    return attemptWith(volumes, plan).finally(() => warnOfStaleVolumes(volumes));
  }
}

function awaitScan(volumes: Volumes, volume: string): Promise<Waiting> {
  const what = scanOf(volumes, volume);
  if (!hasWaitedFor(volumes, what)) return awaitVolume(volumes, volume, what);
  throw new JobError(
    'not_scanned',
    `The archive is split, and ${what} gave no result within ${waitSeconds(volumes)} seconds. ` +
      'Retry the job when GuardDuty has scanned that volume, or upload the volume again first.',
  );
}

/** Volumes that may come from two uploads are read together only if the archive's checksums would show that. */
export async function guardAgainstMix(
  volumes: Volumes,
  first: ByteSource,
  layout: Layout,
): Promise<Waiting | undefined> {
  const [stale, replacements] = [volumes.keysThatAre('stale'), volumes.keysThatAre('replacement')];
  if (stale.length + replacements.length === 0 || (await checksumsCoverAll(first, layout))) return undefined;
  const advice = 'This format has no checksum that would show a mix of two uploads. Upload all of its volumes again.';
  if (stale.length > 0) {
    throw waitedInVain(volumes, `${nameSome(stale)} came with an earlier upload and did not arrive again`, advice);
  }
  const { key } = volumes.job.source;
  const what = `a new upload of the volume ${key}`;
  if (!hasWaitedFor(volumes, what)) return awaitVolume(volumes, splitKey(key).name, what);
  throw waitedInVain(volumes, `${nameSome(replacements)} changed, but ${key} did not arrive again`, advice);
}

function warnOfStaleVolumes(volumes: Volumes): void {
  const { job } = volumes;
  const stale = volumes.keysThatAre('stale');
  if (stale.length === 0) return;
  const message = `${nameSome(stale)} came with an earlier upload of ${job.source.key}, and did not arrive again.`;
  addWarning(job.warnings, { code: 'stale_volume', message });
}

function waitedInVain(volumes: Volumes, what: string, advice: string): JobError {
  const seconds = waitSeconds(volumes);
  return new JobError('missing_volume', `The archive is split, and ${what} within ${seconds} seconds. ${advice}`);
}

function nameSome(keys: string[]): string {
  const more = keys.length - NAMED_VOLUMES;
  return keys.slice(0, NAMED_VOLUMES).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
