// A stray is an object that a job wrote and no ledger lists: its worker died before it logged the write, the write
// came late, or the job ended without updating the ledger. With `prune`, one table item for each uploaded key and
// output prefix names the jobs that may have left strays, so that only the jobs after those need to search.
import { inOrder } from '../../archive/index.js';
import { fingerprintOf, headersIn, MARKS, sealOf } from '../jobs/marks.js';
import { deriveId, FORMAT_VERSION, hasLostWork, type JobRecord, uploadJobOf } from '../jobs/record.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { EXISTS } from '../jobs/table.js';
import { unlessDenied } from '../runtime/errors.js';
import { unquote } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { type ListedObject, listPage } from '../s3/list.js';
import type { LedgerRow } from './ledger.js';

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
  await jobs.table.update(uploadJobOf(job), 'SET #mayHaveStrays = :yes', EXISTS, { yes: true });
}

/** For a job that has ended, and still holds its prefix. Safe to repeat. */
export async function noteSuspect({ jobs }: Services, job: JobRecord): Promise<void> {
  if (!job.mayHaveStrays || !job.outcome) return;
  const [from, until] = [job.createdAt - SLACK_MS.before, job.outcome.finishedAt + SLACK_MS.after];
  const values = { v: FORMAT_VERSION, names: new Set([nameOf({ job: job.id, from, until })]), most: MOST_SUSPECTS };
  const hasRoom = 'attribute_not_exists(#suspects) OR size(#suspects) < :most';
  await jobs.table.update(itemId(job), 'SET #v = :v ADD #suspects :names REMOVE #expiresAt', hasRoom, values);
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
 * the job began stays, because a write of the suspect may have replaced one of the job's files, or may still do so.
 */
export async function clearSuspects({ jobs }: Services, job: JobRecord, searched: Suspect[]): Promise<void> {
  const names = new Set(searched.filter(({ until }) => until < job.createdAt).map(nameOf));
  if (names.size === 0) return;
  const id = itemId(job);
  await jobs.table.update(id, 'DELETE #suspects :names', EXISTS, { names });
  const isEmpty = 'attribute_exists(#id) AND attribute_not_exists(#suspects)';
  await jobs.table.update(id, 'SET #expiresAt = :expiresAt', isEmpty, { expiresAt: jobs.expiry() });
}

export interface SearchState {
  suspects: Suspect[];
  /** How many pages of the listing have been dealt with. */
  pages: number;
  /** Where the listing goes on. */
  token?: string | undefined;
  isDone?: boolean;
}

interface SearchedPage {
  rows: LedgerRow[];
  /** Absent on the last page. */
  token?: string | undefined;
  wasDenied?: boolean;
}

/** A HEAD gives no CRC-32 without a further permission. No entry has this value, so `skipUnchanged` rewrites a stray. */
const UNKNOWN_CRC = -1;

/** Lists the output prefix, and gives a ledger row for each stray whose path `isWanted`, a page at a time. */
export async function* searchStrays(
  services: Services,
  job: JobRecord,
  state: SearchState,
  isWanted: (path: string) => boolean,
): AsyncGenerator<{ rows: LedgerRow[]; name: string }> {
  const { bucket, prefix = '' } = job.output;
  const suspectsAt = (time: number): Suspect[] =>
    state.suspects.filter(({ from, until }) => from <= time && time <= until);
  // A copy of a job's object has the job's marks too. Only the seal and the time show that the job itself wrote it.
  const rowIfStray = async ({ key }: ListedObject): Promise<LedgerRow | undefined> => {
    // An object that cannot be read is encrypted with someone else's key.
    const head = await headObject(services, { bucket, key }).catch(unlessDenied);
    const seal = head?.Metadata?.[MARKS.seal];
    if (!head || !seal) return undefined;
    const [size, modified] = [head.ContentLength ?? 0, Number(head.LastModified)];
    const headers = fingerprintOf(headersIn(head));
    const isSealedBy = ({ job }: Suspect): boolean =>
      [size, undefined].some((known) => sealOf(job, key, headers, known) === seal);
    if (!suspectsAt(modified).some(isSealedBy)) return undefined;
    return [key.slice(prefix.length), size, UNKNOWN_CRC, unquote(head.ETag), headers, modified];
  };
  while (state.suspects.length > 0 && !state.isDone) {
    const listed = await listPage(services, bucket, prefix, { token: state.token }).catch(unlessDenied);
    const found: SearchedPage = listed ? { rows: [], token: listed.next } : { rows: [], wasDenied: true };
    const isCandidate = ({ key, modified }: ListedObject): boolean =>
      suspectsAt(modified).length > 0 && isWanted(key.slice(prefix.length));
    for await (const [, row] of inOrder(listed?.objects.filter(isCandidate) ?? [], rowIfStray))
      if (row) found.rows.push(row);
    // After a crash, the listing would lack the strays that were already deleted, and they would not be reported.
    const name = `strays-${state.pages}`;
    const page: SearchedPage = JSON.parse(await scratchOf(services, job).agreeOn(name, JSON.stringify(found)));
    Object.assign(state, { pages: state.pages + 1, token: page.token, isDone: page.token === undefined });
    // The table keeps these suspects, so that the next job searches again.
    if (page.wasDenied) state.suspects = [];
    yield { rows: page.rows, name: `prune-${name}` };
  }
}
