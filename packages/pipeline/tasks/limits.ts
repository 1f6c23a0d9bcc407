import { addUsage, NO_USAGE, type Progress, sumProgress, type Usage } from '../jobs/progress.js';
import type { PlannedJob } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { uploadBytesOf } from '../nested/rules.js';
import type { Lease } from './lease.js';
import { allowanceOf, requireWithinLimits, usageAround, usageOf } from './usage.js';

/** All workers together may use this share of a limit before they have told each other. */
const UNREPORTED_SHARE = 1 / 16;

/**
 * Holds a task to the limits of its upload. What inner archives hold is not declared beforehand, and many workers unpack
 * them at once. So each reports what it has used, and reads what the others have, before it goes beyond a small step.
 */
export class LimitWatch {
  /** Undefined if the heartbeats tell enough. */
  private readonly step: Usage | undefined;
  private reported: Usage | undefined;
  private around = NO_USAGE;
  private comparing: Promise<void> | undefined;

  constructor(
    private readonly services: Services,
    private readonly job: PlannedJob,
    private readonly lease: Lease,
    private readonly progress: Progress,
  ) {
    const { limits, concurrency } = services.config.settings;
    const { entries, bytes } = allowanceOf(limits, uploadBytesOf(job));
    const share = UNREPORTED_SHARE / concurrency;
    const hasCompany = job.parent || (job.plan.nesting && job.tasks.length > 1);
    this.step = hasCompany ? { entries: entries * share, bytes: bytes * share } : undefined;
  }

  /** Throws if the upload has passed a limit. `own` stands in for the task's progress. */
  async check(own = this.progress): Promise<void> {
    const { services, job, lease } = this;
    if (this.step) this.comparing ??= this.compareIfDue(this.step);
    if (this.comparing) await this.comparing;
    requireWithinLimits(services, job, addUsage(this.around, usageOf(job, sumProgress([own, lease.elsewhere]))));
  }

  private compareIfDue(step: Usage): Promise<void> | undefined {
    const used = usageOf({ tasks: [] }, this.progress);
    // The claim has told a task of its own job, but not of the other jobs of its upload.
    if (!this.job.parent) this.reported ??= NO_USAGE;
    const { reported } = this;
    if (reported && used.entries - reported.entries <= step.entries && used.bytes - reported.bytes <= step.bytes) {
      return undefined;
    }
    this.reported = used;
    return this.compare().finally(() => {
      this.comparing = undefined;
    });
  }

  /** It writes before it reads, so of two workers that do this at once, at least one sees the other. */
  private async compare(): Promise<void> {
    await this.lease.beatNow();
    this.around = await usageAround(this.services, this.job);
  }
}
