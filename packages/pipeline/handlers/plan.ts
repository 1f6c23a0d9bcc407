import { hasInboxSuffix } from '../../contract/index.js';
import { notifiedJobs, type Readings, scanIn } from '../intake/notifications.js';
import { takeScanResult } from '../intake/uploads.js';
import { checkVolume, handOverVolume } from '../intake/volumes/later.js';
import { isOwnOutput } from '../intake/watched.js';
import { type JobMessage, parseMessage, type VolumeMessage } from '../jobs/messages.js';
import type { JobRecord, NewJob } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { advance, firstTasks, neverClaimed, stopJob } from '../lifecycle/advance.js';
import { next } from '../lifecycle/next.js';
import { signIn } from '../nested/tree.js';
import { JobError, unlessDenied } from '../runtime/errors.js';
import { splitKey, unquote } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { type QueueHandler, queueHandler } from './consumer.js';
import { KINDS } from './kinds.js';
import { openUpload, planExtraction } from './plan-upload.js';

/** The plan function. It takes S3's notifications, and the messages that ask it to look at a job again. */
export function planHandler(shared: Services): QueueHandler {
  return queueHandler(shared, shared.config.queues.intake, async (services, { body }, invocation) => {
    const abort = new AbortController();
    const giveUp = (): void => abort.abort(services.requests.outage() ?? tooSlow());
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
    if (job?.parent && next(job, services.now()).queue === 'intake' && !(await signIn(services, job)))
      return void (await stopJob(services, job.id, null));
    return job && start(services, job, () => KINDS[job.kind].plan(services, job, signal));
  }
  const scan = scanIn(body);
  for (const readings of notified) {
    const upload = await (scan ? takeScanResult(services, readings, scan, body) : pickReading(services, readings));
    if (!upload || (await isOwnOutput(services, upload.source)) || (await handOverVolume(services, upload))) continue;
    if (await isLookalike(services, upload)) continue;
    // The first reads need not wait for the record.
    const opened = upload.stop ? undefined : openUpload(services, upload, signal);
    const job = await services.jobs.create(upload);
    await start(services, job, () => planExtraction(services, job, signal, opened));
  }
}

/** Whether it lacks the inbox's suffixes, and is only named like a later volume. One that is gone may have been one. */
async function isLookalike(services: Services, { source, stop }: NewJob): Promise<boolean> {
  if (stop || hasInboxSuffix(services.config.settings.inboxSuffixes, splitKey(source.key).name)) return false;
  const head = await headObject(services, source, { versionId: source.versionId }).catch(unlessDenied);
  return unquote(head?.ETag) === source.etag;
}

async function pickReading(services: Services, [first, second]: Readings): Promise<NewJob> {
  if (!second) return first;
  const head = await headObject(services, second.source).catch(unlessDenied);
  return head && unquote(head.ETag) === second.source.etag ? second : first;
}

/** Plans the job unless that is done, and queues whatever comes next. */
async function start(services: Services, job: JobRecord, plan: () => Promise<JobRecord | undefined>): Promise<void> {
  const current =
    next(job, services.now()).queue === 'intake' ? ((await plan()) ?? (await services.jobs.get(job.id))) : job;
  if (current) await advance(services, current, neverClaimed(current, firstTasks(current)));
}

function tooSlow(): JobError {
  return new JobError(
    'limit_exceeded',
    "The archive's directory could not be read in the planner's time. Retry, or ask for several smaller archives.",
  );
}
