import {
  ArchiveError,
  checksumsCoverAll,
  detect,
  isLoneFile,
  type Layout,
  type ReadContext,
} from '../../../archive/index.js';
import { UPLOAD_METADATA } from '../../../contract/index.js';
import { writePlanFile } from '../../jobs/plan-files.js';
import { addWarning } from '../../jobs/problems.js';
import type { JobRecord, Waiting } from '../../jobs/record.js';
import type { Scratch } from '../../jobs/scratch.js';
import type { Services } from '../../jobs/services.js';
import { nestingOf } from '../../nested/planning.js';
import { archiveContext } from '../../nested/reading.js';
import { planOutput } from '../../output/workflow.js';
import { fileOf, type NewTasks, planOf } from '../../rounds/planning/new-round.js';
import { TaskPlanner } from '../../rounds/planning/planner.js';
import { JobError } from '../../runtime/errors.js';
import { splitKey } from '../../s3/address.js';
import type { S3Source } from '../../s3/source.js';
import type { Volumes } from './open.js';
import { UnscannedVolume } from './scans.js';
import { awaitVolume, hasWaitedFor, scanOf } from './wait.js';

export interface Planning {
  services: Services;
  /** The planner fills in its `format` and `warnings`. */
  job: JobRecord;
  scratch: Scratch;
  source: S3Source;
  volumes: Volumes;
  metadata: Record<string, string>;
  signal: AbortSignal;
}

export type PlannedOrWaiting = NewTasks | { waiting: Waiting };

const NAMED_VOLUMES = 5;

/** Finds out what the archive is and writes its tasks' files, or says which volume the job must wait for. */
export async function planArchive(planning: Planning): Promise<PlannedOrWaiting> {
  const { services, job, volumes } = planning;
  try {
    return await planWithVolumes(planning);
  } catch (error) {
    if (!(error instanceof ArchiveError) || error.code !== 'missing_volume' || error.volume === undefined) throw error;
    const { volume } = error;
    if (error instanceof UnscannedVolume) return { waiting: await awaitScan(planning, volume) };
    const isStale = !volumes.acceptsStale && (await volumes.isStale(volume));
    const what = `${isStale ? 'a new upload of ' : ''}the volume ${volumes.keyOf(volume)}`;
    if (!volumes.acceptsStale && !hasWaitedFor(services, job, what)) {
      return { waiting: await awaitVolume(services, job, volumes, { volume, what }) };
    }
    if (!isStale) throw waitedInVain(services, `${what} did not arrive`, 'Upload it, then retry the job.');
    volumes.acceptsStale = true;
    return planArchive(planning).finally(() => warnOfStaleVolumes(planning));
  }
}

function awaitScan({ services, job, volumes }: Planning, volume: string): Promise<Waiting> {
  const what = scanOf(volumes, volume);
  if (!hasWaitedFor(services, job, what)) return awaitVolume(services, job, volumes, { volume, what });
  throw new JobError(
    'not_scanned',
    `The archive is split, and ${what} gave no result within ${services.config.settings.volumeWaitSeconds} seconds. ` +
      'Retry the job when GuardDuty has scanned that volume, or upload the volume again first.',
  );
}

async function planWithVolumes(planning: Planning): Promise<PlannedOrWaiting> {
  const { job, scratch, source, volumes, metadata, signal, services } = planning;
  const options = {
    encoding: metadata[UPLOAD_METADATA.encoding] || undefined,
    passwordName: metadata[UPLOAD_METADATA.password] || undefined,
    ...job.options,
  };
  const context = {
    ...archiveContext(services, job, options),
    signal,
    openVolume: (name) => volumes.open(name),
    warn: (warning) => addWarning(job.warnings, warning),
  } satisfies ReadContext;
  const layout = await detect(source, context);
  job.format = layout.format;
  const output = planOutput(services, job, metadata);
  const sourceBytes = (): number => source.size + volumes.bytes;
  const nesting = await nestingOf(services, source, layout, context);
  const planner = await TaskPlanner.of({ ...planning, notes: scratch, sourceBytes, layout, nesting, context });
  const tasks = await planner.begin();
  const storePlan = async (): Promise<Waiting | undefined> => {
    const waiting = await guardAgainstMix(planning, layout);
    if (waiting) return waiting;
    const notes = tasks.streams && scratch.planToken;
    const uploadTimes = job.workflow?.deleteSource ? volumes.uploadTimes(source.modified) : undefined;
    const file = { layout, options, volumes: await volumes.pinOpened(), uploadTimes, notes };
    const sources = [job.source, ...file.volumes.map(([, object]) => object)];
    const protectedKeys = job.source.bucket === job.output.bucket ? sources.map(({ key }) => key) : [];
    await writePlanFile(scratch, { ...file, output: { ...output, protectedKeys }, ...fileOf(tasks) });
    return undefined;
  };
  const [, waiting] = await Promise.all([tasks.stored, storePlan()]);
  return waiting ? { waiting } : planOf(tasks, { sourceBytes: sourceBytes(), nesting, isLoneFile: isLoneFile(layout) });
}

/** Volumes that may come from two uploads are read together only if the archive's checksums would show that. */
async function guardAgainstMix(
  { services, job, source, volumes }: Planning,
  layout: Layout,
): Promise<Waiting | undefined> {
  const [stale, replacements] = [volumes.keysThatAre('stale'), volumes.keysThatAre('replacement')];
  if (stale.length + replacements.length === 0 || (await checksumsCoverAll(source, layout))) return undefined;
  const advice = 'This format has no checksum that would show a mix of two uploads. Upload all of its volumes again.';
  if (stale.length > 0) {
    throw waitedInVain(services, `${nameSome(stale)} came with an earlier upload and did not arrive again`, advice);
  }
  const { key } = job.source;
  const what = `a new upload of the volume ${key}`;
  if (!hasWaitedFor(services, job, what)) {
    return awaitVolume(services, job, volumes, { volume: splitKey(key).name, what });
  }
  throw waitedInVain(services, `${nameSome(replacements)} changed, but ${key} did not arrive again`, advice);
}

function warnOfStaleVolumes({ job, volumes }: Planning): void {
  const stale = volumes.keysThatAre('stale');
  if (stale.length === 0) return;
  const message = `${nameSome(stale)} came with an earlier upload of ${job.source.key}, and did not arrive again.`;
  addWarning(job.warnings, { code: 'stale_volume', message });
}

function waitedInVain({ config }: Services, what: string, advice: string): JobError {
  const seconds = config.settings.volumeWaitSeconds;
  return new JobError('missing_volume', `The archive is split, and ${what} within ${seconds} seconds. ${advice}`);
}

function nameSome(keys: string[]): string {
  const more = keys.length - NAMED_VOLUMES;
  return keys.slice(0, NAMED_VOLUMES).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
