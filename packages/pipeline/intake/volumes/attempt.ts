// What an attempt to plan does when a volume is missing, or may belong to another upload.
import { ArchiveError, type ByteSource, checksumsCoverAll, type Layout } from '../../../archive/index.js';
import { addWarning } from '../../jobs/problems.js';
import type { Waiting } from '../../jobs/record.js';
import { JobError } from '../../runtime/errors.js';
import { splitKey } from '../../s3/address.js';
import type { Volumes } from './open.js';
import { UnscannedVolume } from './scans.js';
import { awaitVolume, hasWaitedFor, scanOf, waitSeconds } from './wait.js';

const NAMED_VOLUMES = 5;

/** Gives what `plan` gives, or says which volume the job must wait for. Throws once the wait is over. */
export async function attemptWith<Planned>(
  volumes: Volumes,
  plan: () => Promise<Planned>,
): Promise<Planned | { waiting: Waiting }> {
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
