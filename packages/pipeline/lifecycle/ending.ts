// How a job ends, and who is told. An upload's job tells its subscribers, and an inner job tells its outer job.
import type { Problem } from '../../contract/index.js';
import type { Account, Conclusion, JobRecord, Outcome, PlannedJob } from '../jobs/record.js';
import type { SavedManifest } from '../jobs/reports.js';
import type { EntryResult } from '../jobs/results.js';
import type { Services } from '../jobs/services.js';

export interface Ending extends Conclusion {
  manifestText?: string | undefined;
  /** Whether the job has done all the tidying that follows its conclusion. */
  isTidy?: boolean;
}

/** What the review of a job's results has found. */
export interface Findings {
  /** Whether the job did all of its work. A stop that came after that changes nothing. */
  isComplete: boolean;
  /** Whether the archive was read up to its end. */
  reachedEnd: boolean;
  warnings: Problem[];
  /** The first thing that was wrong with the archive as a whole. */
  archiveError?: Problem | undefined;
  account?: Account | undefined;
}

/** Stores a job's final lines as the review gives them. */
export interface Report {
  add(results: EntryResult[]): Promise<void>;
  /** Brings the `SavedManifest` that it was opened with up to date. */
  save(): Promise<void>;
  end(findings: Findings): Promise<Ending>;
  abandon?(): Promise<void>;
}

/** Whoever a job reports to. */
export interface Recipient {
  /** Whether the job answers for the whole upload. Only such a job cleans up, warns of surprises, prunes and deletes. */
  isInCharge: boolean;
  openReport(services: Services, job: PlannedJob, saved: SavedManifest): Report;
  /** Stores the job's end, unless another function has. Gives the job if this call has made its event due. */
  record(services: Services, job: JobRecord, ending: Ending, outcome: Outcome): Promise<JobRecord | undefined>;
  /** Called once nothing can write for the ended job any more. Safe to repeat. */
  tell(services: Services, job: JobRecord, manifestText?: string): Promise<void>;
}

export function stoppedEnding({ stop }: JobRecord): Ending {
  const error = stop?.error ?? null;
  return { state: error ? 'failed' : 'cancelled', error };
}
