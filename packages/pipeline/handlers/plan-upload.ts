import { UPLOAD_METADATA } from '../../contract/index.js';
import { requireCleanScan } from '../intake/scans.js';
import { type OpenedUpload, openUpload } from '../intake/source.js';
import { Volumes } from '../intake/volumes/open.js';
import { type Attempted, attemptWith, guardAgainstMix, putOffAttempt, scheduleLook } from '../intake/volumes/wait.js';
import { writePlanFile } from '../jobs/plan-files.js';
import { isPlanned, type JobRecord, type Waiting } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { nestingOf, readingOf } from '../nested/reading.js';
import { findPrefixHolder, passOnPrefix, takePrefix } from '../output/lock.js';
import { sharesPrefix } from '../output/ownership.js';
import { planOutput } from '../output/targets.js';
import { type NewRound, type PlanBase, planningContext, recognise, startRound } from '../rounds/planning/new-round.js';
import { planLaterRound, planRound } from '../rounds/table.js';

const MAX_TOKEN_CHARACTERS = 200;

/** Gives an upload's job its first or next round, or something to wait for. Throws if the job cannot be done. */
export async function planUpload(base: PlanBase, opened?: OpenedUpload): Promise<JobRecord | undefined> {
  const { services, job, signal } = base;
  if (isPlanned(job)) {
    const round = await planLaterRound(base, readingOf(services, job));
    await Promise.all([round.stored, writePlanFile(base.scratch, round.file)]);
    return startRound(base, round);
  }
  await requireCleanScan(services, job);
  // A job that waits is woken often, so it first checks cheaply whether an attempt could get any further.
  const stillHolder = job.waiting?.forPrefix && (await findPrefixHolder(services, job));
  if (stillHolder) return waitForPrefix(services, job, stillHolder);
  const volumes = new Volumes(services, job, signal);
  if (await putOffAttempt(volumes)) return job;
  services.log({ level: 'INFO', message: 'Planning', jobId: job.id, key: job.source.key, size: job.source.size });
  const upload = opened ?? openUpload(services, job, signal);
  const token = (await upload.metadata)[UPLOAD_METADATA.upload]?.slice(0, MAX_TOKEN_CHARACTERS);
  if (token && !job.source.upload) await services.jobs.noteUpload(job.id, token);
  const planned = await attemptWith(volumes, () => planFirstRound(base, volumes, upload));
  if ('waiting' in planned) return waitForVolume(services, job, planned.waiting);
  // The prefix is taken last, so that a job that lacks a volume or cannot be read holds up no other.
  const holder = sharesPrefix(job) && (await takePrefix(services, job));
  return holder ? waitForPrefix(services, job, holder) : startRound(base, planned);
}

/** Finds out what the archive is, and writes the files of its first round. */
async function planFirstRound(base: PlanBase, volumes: Volumes, upload: OpenedUpload): Promise<Attempted<NewRound>> {
  const { services, job, scratch } = base;
  const [first, metadata] = [upload.first, await upload.metadata];
  const options = {
    encoding: metadata[UPLOAD_METADATA.encoding] || undefined,
    passwordName: metadata[UPLOAD_METADATA.password] || undefined,
    ...job.options,
  };
  const source = volumes.sourceWith(first);
  const context = planningContext(base, source, options, {});
  const planning = await recognise({ ...base, source, context, reading: {} }, options);
  const output = planOutput(base, metadata);
  const round = await planRound({ ...planning, reading: readingOf(services, job, await nestingOf(planning)) });
  const storeFile = async (): Promise<Waiting | undefined> => {
    const waiting = await guardAgainstMix(volumes, first, round.file.layout);
    if (waiting) return waiting;
    const uploadTimes = job.workflow?.deleteSource ? volumes.uploadTimes(first.modified) : undefined;
    const pinned = await volumes.pinOpened();
    const keys = [job.source, ...pinned.map(([, object]) => object)].map(({ key }) => key);
    const protectedKeys = job.source.bucket === job.output.bucket ? keys : [];
    await writePlanFile(scratch, { ...round.file, volumes: pinned, uploadTimes, output: { ...output, protectedKeys } });
    return undefined;
  };
  const [, waiting] = await Promise.all([round.stored, storeFile()]);
  return waiting ? { waiting } : round;
}

function waitForPrefix({ jobs, now }: Services, job: JobRecord, holder: string): Promise<JobRecord | undefined> {
  const since = job.waiting?.forPrefix ? job.waiting.since : now();
  return jobs.park(job.id, { for: `job ${holder}, which has the same output prefix`, since, forPrefix: true });
}

async function waitForVolume(services: Services, job: JobRecord, waiting: Waiting): Promise<JobRecord | undefined> {
  const lookAgainAt = await scheduleLook(services, job, waiting.lookAgainAt);
  // The job may have been woken because its turn at the prefix had come.
  if (job.waiting?.forPrefix) await passOnPrefix(services, job);
  return services.jobs.park(job.id, { ...waiting, lookAgainAt });
}
