// A stray is an object that a job wrote and no ledger lists: its worker died before it logged the write, the write
// landed late, or the job ended without updating the ledger. With `prune`, one table item for each uploaded key and
// output prefix names the jobs that may have left strays, so that only the jobs after those need to search.
import { deriveId, FORMAT_VERSION, hasLostWork, type JobRecord, uploadJobOf } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';

/** A job that may have left strays, and the times between which S3 would have dated them. */
export interface Suspect {
  job: string;
  from: number;
  until: number;
}

/** How far S3's clock may be behind, and how long after its job's end a write is still taken for the job's. */
const SLACK_MS = { before: 60_000, after: 60 * 60_000 };
/** Keeps the item under 60 KB. The strays of further jobs stay where they are. */
const MOST_SUSPECTS = 1000;

const itemId = ({ source, output }: JobRecord): string =>
  `strays#${deriveId(source.key, output.bucket, output.prefix ?? '')}`;
const nameOf = ({ job, from, until }: Suspect): string => `${job}#${from}#${until}`;

/** For a job that is about to end. `isLogged` says whether its results have reached the ledger, or its outer job. */
export async function flagStrays({ jobs }: Services, job: JobRecord, isLogged: boolean): Promise<void> {
  if (!job.workflow?.prune || !job.tasks.some(({ claims }) => claims > 0)) return;
  const lostWrites = job.tasks.some((task) => hasLostWork(task) || task.settlesAt !== undefined);
  if (isLogged && !job.stop && !lostWrites) return;
  await jobs.table.update(uploadJobOf(job), 'SET #mayHaveStrays = :yes', 'attribute_exists(#id)', {
    yes: true,
  });
}

/** For a job that has ended, and still holds its prefix. Safe to repeat. */
export async function noteSuspect({ jobs }: Services, job: JobRecord): Promise<void> {
  if (!job.mayHaveStrays || !job.outcome) return;
  const [from, until] = [job.createdAt - SLACK_MS.before, job.outcome.finishedAt + SLACK_MS.after];
  await jobs.table.update(
    itemId(job),
    'SET #v = :v ADD #suspects :names REMOVE #expiresAt',
    'attribute_not_exists(#suspects) OR size(#suspects) < :most',
    { v: FORMAT_VERSION, names: new Set([nameOf({ job: job.id, from, until })]), most: MOST_SUSPECTS },
  );
}

/** The earlier jobs of this job's key that may have left strays under its prefix. */
export async function readSuspects({ jobs }: Services, job: JobRecord): Promise<Suspect[]> {
  const item = await jobs.table.get<{ suspects?: Set<string> }>(itemId(job));
  return [...(item?.suspects ?? [])].map((name) => {
    const [id = '', from, until] = name.split('#');
    return { job: id, from: Number(from), until: Number(until) };
  });
}

/**
 * For a job that has searched for these suspects' strays, and stored its ledger. A suspect whose time was not over when
 * the job began stays, because a write of the suspect may have replaced one of the job's files, or may still land.
 */
export async function clearSuspects({ jobs }: Services, job: JobRecord, searched: Suspect[]): Promise<void> {
  const names = new Set(searched.filter(({ until }) => until < job.createdAt).map(nameOf));
  if (names.size === 0) return;
  const id = itemId(job);
  await jobs.table.update(id, 'DELETE #suspects :names', 'attribute_exists(#id)', { names });
  const isEmpty = 'attribute_exists(#id) AND attribute_not_exists(#suspects)';
  await jobs.table.update(id, 'SET #expiresAt = :expiresAt', isEmpty, { expiresAt: jobs.expiry() });
}
