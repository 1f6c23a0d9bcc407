import type { Problem } from '../../contract/index.js';
import { joinProgress, type Progress, sumProgress } from '../jobs/progress.js';
import type { JobRecord, PlannedJob, TaskState } from '../jobs/record.js';
import { type Services, servicesWithin } from '../jobs/services.js';
import { taskAddress } from '../jobs/store.js';

const HEARTBEAT_MS = 1000;
/** A job with more tasks beats less often, because each beat reads the states of them all. */
const TASKS_FOR_EACH_BEAT = 64;

/** A claimed task. While it is held, it reports progress and learns what the rest of the job does. */
export class Lease {
  /** The progress of the job's other tasks. */
  elsewhere: Progress;
  stop: { error: Problem | null } | undefined;
  /** The heartbeats have services of their own, so that a heartbeat which waits for the table can be broken off. */
  private readonly services: Services;
  private readonly holder: string;
  private state: TaskState;
  private beat: (() => Promise<void>) | undefined;
  private beating: Promise<void> | undefined;
  private cancelBeat: (() => void) | undefined;
  private ended = false;

  constructor(
    services: Services,
    private readonly job: PlannedJob,
    private readonly task: number,
    milliseconds: number,
  ) {
    this.services = servicesWithin(services, { milliseconds });
    this.state = job.tasks[task] as TaskState;
    this.holder = this.state.lease?.holder ?? '';
    this.elsewhere = this.others(job);
  }

  /** `onLost` is called if the job is stopped, or if the task is no longer ours. */
  keepAlive(progress: Progress, onLost: () => void): void {
    const beat = async (): Promise<void> => {
      // If a heartbeat fails, the next one reports the same progress.
      const job = await this.write(this.services, progress).catch(() => null);
      if (job) {
        this.elsewhere = this.others(job);
        this.stop = job.stop;
      }
      if (job === undefined || job?.stop) onLost();
      else if (!this.ended) this.keepAlive(progress, onLost);
    };
    this.beat = beat;
    const pause = HEARTBEAT_MS * Math.max(1, this.job.tasks.length / TASKS_FOR_EACH_BEAT);
    this.cancelBeat = this.services.after(pause, () => {
      this.beating = beat();
    });
  }

  /** Makes the next heartbeat come at once. */
  async beatNow(): Promise<void> {
    await this.beating;
    if (this.ended || this.stop) return;
    this.cancelBeat?.();
    this.beating = this.beat?.();
    await this.beating;
  }

  /** Gives the task up, with these changes. Gives the job as it then is. */
  async release(services: Services, progress: Progress, changes: Partial<TaskState>): Promise<JobRecord | undefined> {
    await this.stopBeating();
    // If the first answer was lost, the retry is refused, and only a read tells where the job stands.
    return (await this.write(services, progress, changes)) ?? services.jobs.get(this.job.id);
  }

  async stopBeating(): Promise<void> {
    this.ended = true;
    this.cancelBeat?.();
    this.services.requests.close();
    await this.beating;
  }

  /** With `changes`, this is the last write, and gives the lease up. */
  private write({ jobs }: Services, progress: Progress, changes?: Partial<TaskState>): Promise<JobRecord | undefined> {
    // Progress must never fall, though a hop that is run again starts behind what was already reported.
    this.state = { ...this.state, ...joinProgress(this.state, progress, Math.max) };
    const { lease: _, ...free } = this.state;
    return jobs.setTask(taskAddress(this.job, this.task), this.holder, changes ? { ...free, ...changes } : this.state);
  }

  private others(job: JobRecord): Progress {
    return sumProgress(job.tasks.filter((_, index) => index !== this.task));
  }
}
