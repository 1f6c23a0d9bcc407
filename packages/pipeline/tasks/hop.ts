import type { Problem } from '../../contract/index.js';
import type { Progress } from '../jobs/progress.js';
import type { PlannedJob } from '../jobs/record.js';
import type { ResultLog } from '../jobs/results.js';
import type { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';

/** A hop is the part of a task that one invocation does. */
export interface Hop {
  readonly services: Services;
  readonly job: PlannedJob;
  readonly task: number;
  readonly scratch: Scratch;
  /** What the previous hop paused with. Undefined on a task's first hop. */
  readonly checkpoint: unknown;
  readonly results: ResultLog;
  /** The work keeps this up to date. It starts where the previous hop ended. */
  readonly progress: Progress;
  /** The work sets this once a checkpoint would let the next hop start further on than this hop did. */
  hasAdvanced: boolean;
  /** Set once the job has been told to stop. */
  readonly stop: { error: Problem | null } | undefined;
  /** Aborts when the job stops, or when it is too late even to pause. */
  readonly signal: AbortSignal;
  /** Throws if the upload has passed a limit. `own` stands in for `progress`. */
  checkLimits(own?: Progress): Promise<void>;
  /** The time until the work should pause. It leaves out the time that is kept for saving. */
  millisecondsLeft(): number;
  hasTime(): boolean;
}

export type HopEnd =
  | { end: 'done' }
  /** The checkpoint holds JSON values and `Uint8Array`s. */
  | { end: 'paused'; checkpoint: unknown }
  /** As `paused`, but the next hop starts only when every task has reached this stage or is done. */
  | { end: 'waiting'; stage: number; checkpoint: unknown }
  /** All that was written is void. The next hop starts with this checkpoint, no results and no progress. */
  | { end: 'restarted'; checkpoint: unknown }
  /** Time ran out, and the next hop would start no further on. */
  | { end: 'overran' }
  /** `hop.stop` is set. The results list all that was written. */
  | { end: 'stopped' };
