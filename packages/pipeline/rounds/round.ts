import type { Job } from '../../contract/index.js';
import type { TaskFiles } from '../jobs/plan-files.js';
import type { PlannedJob } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import type { Hop, HopEnd } from '../tasks/hop.js';
import type { Tasks } from './planning/new-round.js';
import type { Planner } from './planning/planner.js';
import type { Reading } from './reading/reading.js';

/** One pass of tasks over a job's source. To add a kind of round, give it a folder, and a row in `table.ts`. */
export interface Round {
  /** Whether the job's stored plan is a round of this kind. */
  isOf(job: PlannedJob): boolean;
  /** Gives the round's tasks, or undefined if the archive does not need the round now. A pack has no archive to plan. */
  plan?(planner: Planner): Promise<Tasks | undefined>;
  /** Does one hop of one of those tasks. */
  work(hop: Hop, files: TaskFiles, reading: Reading): Promise<HopEnd>;
  /** For a round that another follows: reads what its tasks have found, before the next round is planned. */
  join?(planner: Planner): Promise<void>;
  /** For a job's last round: says how the job stands when no task runs any more. It may be called again. */
  close?(services: Services, job: PlannedJob): Promise<Closing>;
}

export interface Closing {
  /** Whether all the work is done. A stop that came after that changes nothing. */
  isComplete: boolean;
  /** The totals that the manifest counts up from. Undefined for a job that gets no manifest. */
  totals?: Job['totals'] | undefined;
}
