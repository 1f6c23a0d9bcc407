import { type FinalState, METRICS } from '../../contract/index.js';
import type { JobRecord, Outcome } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import type { Recipient } from '../lifecycle/ending.js';
import { passOnPrefix } from '../output/lock.js';
import { flagStrays, noteSuspect } from '../output/strays.js';
import { publishEvent } from './event.js';
import { Manifest } from './manifest.js';

/** An upload's job, or a pack job, reports to its users: with a manifest, metrics and an event. */
export const SUBSCRIBERS: Recipient = {
  isInCharge: true,
  openReport: (services, job, saved) => new Manifest(services, job, saved),
  async record(services, job, { state, warnings = job.warnings, isTidy = false }, outcome) {
    await flagStrays(services, job, isTidy);
    const ended = await services.jobs.end(job, state, outcome, warnings);
    if (ended) logOutcome(services, job, state, outcome);
    return ended;
  },
  async tell(services, job, manifestText) {
    if (job.unpublished) {
      await noteSuspect(services, job);
      await publishEvent(services, job, manifestText);
    }
    await passOnPrefix(services, job);
  },
};

/** One log line in CloudWatch's embedded metric format. */
function logOutcome({ log, config }: Services, job: JobRecord, state: FinalState, outcome: Outcome): void {
  const { totals, finishedAt, error } = outcome;
  const values: [name: string, unit: string, value: number][] = [
    [METRICS.jobs[state], 'Count', 1],
    [METRICS.bytes, 'Bytes', totals.bytes],
    [METRICS.entries, 'Count', totals.extracted + (totals.packed ?? 0)],
    [METRICS.duration, 'Milliseconds', finishedAt - job.createdAt],
  ];
  const Metrics = values.map(([Name, Unit]) => ({ Name, Unit }));
  log({
    level: 'INFO',
    message: `Job ${state}`,
    jobId: job.id,
    code: error?.code,
    _aws: {
      Timestamp: finishedAt,
      CloudWatchMetrics: [{ Namespace: METRICS.namespace, Dimensions: [[METRICS.dimension]], Metrics }],
    },
    [METRICS.dimension]: config.pipelineName,
    ...Object.fromEntries(values.map(([name, , value]) => [name, value])),
  });
}
