import { notifiedJobs } from '../intake/notifications.js';
import { type OpenedUpload, openUpload } from '../intake/source.js';
import { admitUpload } from '../intake/uploads.js';
import { checkVolume } from '../intake/volumes/later.js';
import { type JobMessage, parseMessage, type VolumeMessage } from '../jobs/messages.js';
import type { JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { advance, firstTasks, neverClaimed } from '../lifecycle/advance.js';
import { next } from '../lifecycle/next.js';
import { planInnerJob } from '../nested/planning.js';
import { isInnerJob } from '../nested/tree.js';
import { planPack } from '../rounds/pack/round.js';
import { newPlanBase, type PlanBase } from '../rounds/planning/new-round.js';
import { JobError, requireProblem } from '../runtime/errors.js';
import { type QueueHandler, queueHandler } from './consumer.js';
import { planUpload } from './plan-upload.js';

const TOO_SLOW =
  "The archive's directory could not be read in the planner's time. Retry, or ask for several smaller archives.";

/** The plan function. It takes S3's notifications, and the messages that ask it to look at a job again. */
export function planHandler(shared: Services): QueueHandler {
  return queueHandler(shared, shared.config.queues.intake, async (services, { body }, invocation) => {
    const abort = new AbortController();
    const giveUp = (): void => abort.abort(services.requests.outage() ?? new JobError('limit_exceeded', TOO_SLOW));
    const cancelWatchdog = services.after(invocation.getRemainingTimeInMillis() * 0.9, giveUp);
    try {
      await intake(services, body, abort.signal);
      return undefined;
    } finally {
      cancelWatchdog();
      abort.abort();
    }
  });
}

async function intake(services: Services, body: string, signal: AbortSignal): Promise<void> {
  const notified = notifiedJobs(services.config, body);
  if (!notified) {
    const message = parseMessage<JobMessage | VolumeMessage>(body);
    if ('volume' in message) return checkVolume(services, message.volume, message.dueAt);
    const job = await services.jobs.get(message.job);
    return job && planAndQueue(newPlanBase(services, job, signal));
  }
  for (const readings of notified) {
    const upload = await admitUpload(services, readings, body);
    if (!upload) continue;
    // The first reads need not wait for the record.
    const opened = upload.stop ? undefined : openUpload(services, upload, signal);
    await planAndQueue(newPlanBase(services, await services.jobs.create(upload), signal), opened);
  }
}

/** Plans the job if it is the planner's turn, and queues whatever the job needs next. */
async function planAndQueue(base: PlanBase, opened?: OpenedUpload): Promise<void> {
  const { services, job, signal } = base;
  const { jobs } = services;
  let current: JobRecord | undefined = job;
  if (next(job, services.now()).queue === 'intake') {
    const plan = job.kind === 'pack' ? planPack : isInnerJob(job) ? planInnerJob : planUpload;
    current = await plan(base, opened).catch((error: unknown) =>
      jobs.refuse(job, requireProblem(error, signal.aborted ? signal.reason : error)),
    );
    // Another planner may have got there first.
    current ??= await jobs.get(job.id);
  }
  if (current) await advance(services, current, neverClaimed(current, firstTasks(current)));
}
