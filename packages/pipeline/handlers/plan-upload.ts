import { randomUUID } from 'node:crypto';
import { isLoneFile } from '../../archive/index.js';
import { UPLOAD_METADATA } from '../../contract/index.js';
import { requireCleanScan } from '../intake/uploads.js';
import { planArchive } from '../intake/volumes/attempt.js';
import { Volumes } from '../intake/volumes/open.js';
import { putOffAttempt, scheduleLook } from '../intake/volumes/wait.js';
import { writePlanFile } from '../jobs/plan-files.js';
import type { JobRecord, Waiting } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { InnerPlanner } from '../nested/planning.js';
import { findPrefixHolder, passOnPrefix, takePrefix } from '../output/lock.js';
import { sharesPrefix } from '../output/ownership.js';
import { fileOf, type NewTasks, planOf } from '../rounds/planning/new-round.js';
import { tasksAfterSurvey } from '../rounds/table.js';
import { problemOf } from '../runtime/errors.js';
import { S3Source } from '../s3/source.js';

/** An upload whose first reads are under way. */
export interface OpenedUpload {
  source: S3Source;
  metadata: Promise<Record<string, string>>;
}

const MAX_TOKEN_CHARACTERS = 200;

export function openUpload(services: Services, job: Pick<JobRecord, 'source'>, signal: AbortSignal): OpenedUpload {
  const source = new S3Source(services, job.source, signal);
  const metadata = source.prime();
  metadata.catch(() => undefined);
  return { source, metadata };
}

/** Gives an extract job its first or next plan, a reason to stop, or something to wait for. */
export async function planExtraction(
  services: Services,
  job: JobRecord,
  signal: AbortSignal,
  opened?: OpenedUpload,
): Promise<JobRecord | undefined> {
  const { jobs, config, log } = services;
  const volumes = new Volumes(services, job, signal);
  const scratch = new Scratch(services, job.id, randomUUID().slice(0, 8));
  const start = ({ plan, taskCount }: NewTasks): Promise<JobRecord | undefined> => {
    const window = 2 * config.settings.concurrency;
    return jobs.setPlan(job, 'extracting', { ...plan, token: scratch.planToken, window }, taskCount);
  };
  try {
    if (job.parent) return await start(await new InnerPlanner(services, job, job.parent, scratch, signal).plan());
    if (job.plan) {
      const { tasks, file } = await tasksAfterSurvey(services, { ...job, plan: job.plan }, scratch, signal);
      await Promise.all([tasks.stored, writePlanFile(scratch, { ...file, ...fileOf(tasks) })]);
      return await start(planOf(tasks, { ...job.plan, isLoneFile: isLoneFile(file.layout) }));
    }

    await requireCleanScan(services, job);
    // A job that waits is woken often, so it first checks cheaply whether an attempt could get any further.
    const stillHolder = job.waiting?.forPrefix && (await findPrefixHolder(services, job));
    if (stillHolder) return await waitForPrefix(services, job, stillHolder);
    if (await putOffAttempt(services, job, volumes)) return job;

    log({ level: 'INFO', message: 'Planning', jobId: job.id, key: job.source.key, size: job.source.size });
    const { source, metadata: priming } = opened ?? openUpload(services, job, signal);
    const metadata = await priming;
    const upload = metadata[UPLOAD_METADATA.upload]?.slice(0, MAX_TOKEN_CHARACTERS);
    if (upload && !job.source.upload) await jobs.noteUpload(job.id, upload);
    const planned = await planArchive({ services, job, source, volumes, metadata, signal, scratch });
    if ('waiting' in planned) return await waitForVolume(services, job, planned.waiting);

    // The prefix is taken last, so that a job that lacks a volume or cannot be read holds up no other.
    const holder = sharesPrefix(job) && (await takePrefix(services, job));
    if (holder) return await waitForPrefix(services, job, holder);
    return await start(planned);
  } catch (error) {
    const problem = problemOf(signal.aborted ? signal.reason : error);
    if (!problem) throw error;
    return jobs.refuse(job, problem);
  }
}

function waitForPrefix({ jobs, now }: Services, job: JobRecord, holder: string): Promise<JobRecord | undefined> {
  const since = job.waiting?.forPrefix ? job.waiting.since : now();
  return jobs.park(job.id, { for: `job ${holder}, which has the same output prefix`, since, forPrefix: true });
}

async function waitForVolume(services: Services, job: JobRecord, waiting: Waiting): Promise<JobRecord | undefined> {
  const lookAgainAt = await scheduleLook(services, job, waiting.lookAgainAt);
  // It may have been woken because its turn had come.
  if (job.waiting?.forPrefix) await passOnPrefix(services, job);
  return services.jobs.park(job.id, { ...waiting, lookAgainAt });
}
