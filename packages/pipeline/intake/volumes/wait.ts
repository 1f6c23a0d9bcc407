// When a job that waits for a volume is planned again. Each attempt may read all the volumes that are there, so an
// attempt at every arrival would make the reads grow with the square of their number.
import { queueJob } from '../../jobs/messages.js';
import type { JobRecord, Waiting } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import type { VolumeFile } from './folder.js';
import type { Volumes } from './open.js';

/** A set this small is planned again at every arrival. */
const FEW_VOLUMES = 8;
/** After this long, another planner may repeat an attempt that has not ended. */
const ATTEMPT_MS = 30_000;

/** Completes "Waiting for". */
export const scanOf = (volumes: Volumes, name: string): string =>
  `the malware scan of the volume ${volumes.keyOf(name)}`;

export const waitSeconds = ({ services }: Volumes): number => services.config.settings.volumeWaitSeconds;

export function hasWaitedFor(volumes: Volumes, what: string): boolean {
  const { waiting } = volumes.job;
  return (waiting?.for === what ? volumes.services.now() - waiting.since : 0) >= waitSeconds(volumes) * 1000;
}

/** What a job whose attempt has found no such volume waits for, and when it should look again even if none arrives. */
export async function awaitVolume(volumes: Volumes, volume: string, what: string): Promise<Waiting> {
  const { services, job } = volumes;
  const set = await volumes.survey(volume);
  set.requireFirst();
  const now = services.now();
  const tried = set.files.filter((file) => set.standingOf(file) !== 'stale').length;
  // A volume that came during the job's first attempt has woken nobody.
  const lookAgainAt = job.waiting?.volume === undefined ? now + 1000 : set.repeatSettlesAt;
  const since = job.waiting?.for === what ? job.waiting.since : now;
  return { for: what, since, volume, tried, lookAgainAt };
}

/**
 * Whether a job that has been woken goes on waiting without an attempt. It makes one when the volume that it lacked is
 * there, and the set has doubled, or looks whole, or has stopped growing.
 */
export async function putOffAttempt(volumes: Volumes): Promise<boolean> {
  const { services, job } = volumes;
  const { waiting } = job;
  if (waiting?.volume === undefined) return false;
  const set = await volumes.survey(waiting.volume);
  const first = set.requireFirst();
  const awaited = await set.folder.find(waiting.volume);
  const now = services.now();
  const putOff = async (until: number | undefined): Promise<true> => {
    await services.jobs.keepWaiting(job.id, await scheduleLook(services, job, until));
    return true;
  };
  // The wait ends only for a volume that is still lacking. One that came long ago says nothing of those after it.
  const mayWait = !hasWaitedFor(volumes, waiting.for);
  if (!awaited || awaited.name === first.name || set.standingOf(awaited) === 'stale')
    return mayWait && putOff(set.repeatSettlesAt);
  if (waiting.for === scanOf(volumes, awaited.name) && (await volumes.scans.isAwaited(awaited)))
    return mayWait && putOff(undefined);

  const files = set.files.filter((file) => set.standingOf(file) !== 'stale');
  const { tried = 0, attemptAt = 0 } = waiting;
  const stillAt = set.lastArrivalOf(files) + set.lullAfter(files);
  if (files.length > FEW_VOLUMES && files.length < 2 * tried && now < stillAt && !looksWhole(first, files)) {
    return putOff(stillAt);
  }
  // Many volumes can arrive at once, and each wakes a planner. Only one of those makes the attempt.
  if (files.length <= tried && now < attemptAt + ATTEMPT_MS) return putOff(attemptAt + ATTEMPT_MS);
  return (await services.jobs.claimAttempt(job, files.length)) ? false : putOff(now + 1000);
}

/** Sends the job a delayed message, unless one is due by then. Gives when the next is due. */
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
