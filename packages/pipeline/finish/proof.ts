// A job prunes, or deletes its archive, only if it can show what became of all of the upload. The reader of every
// archive in it must have reported the archive's end, and every line of the manifest must account for its entry.
import type { Entry, Problem } from '../../contract/index.js';
import { archivePathOf } from '../jobs/entries.js';
import { MAX_WARNINGS, quote } from '../jobs/problems.js';
import type { Account, ConcludedJob, Plan } from '../jobs/record.js';
import type { EntryResult } from '../jobs/results.js';
import { noteWrapping } from '../nested/sparing.js';

export type Removal = 'prune' | 'deleteSource';

/** The entry has no content, a later entry replaces it, or a setting leaves it out. */
const SKIPPED_ON_PURPOSE = ['directory', 'symlink', 'other', 'duplicate', 'excluded', 'stripped'];

const UNREAD = 'the archive may not have been read whole';
const UNEXPECTED = 'the archive is not laid out as the settings expect';
const NOT_ONLY_THE_ARCHIVE = 'the upload may be the only copy of something';

/** Warnings that outweigh the proof, and what each says. */
const AGAINST_PRUNING: Record<string, string> = {
  missing_end_marker: UNREAD,
  trailing_data: UNREAD,
  several_archives: UNREAD,
  unverified: UNREAD,
  nothing_matched: UNEXPECTED,
  files_stripped: UNEXPECTED,
};
const OBJECTIONS: Record<Removal, Record<string, string>> = {
  prune: AGAINST_PRUNING,
  deleteSource: { ...AGAINST_PRUNING, embedded_archive: NOT_ONLY_THE_ARCHIVE, stale_volume: NOT_ONLY_THE_ARCHIVE },
};

export function addToAccount(account: Account, { entry, reachedEnd }: EntryResult): void {
  if (!isAccountedFor(entry, reachedEnd)) account.firstGap ??= quote(archivePathOf(entry));
  noteWrapping(account, entry);
}

function isAccountedFor({ status, reason = '' }: Entry, reachedEnd = false): boolean {
  if (status === 'extracted') return true;
  return status === 'skipped' && (reason === 'unpacked' ? reachedEnd : SKIPPED_ON_PURPOSE.includes(reason));
}

export const hasReachedEnd = (plan: Plan | undefined, account: Account | undefined): boolean =>
  plan?.reachedEnd === true || account?.reachedEnd === true;

/** Why a job that has succeeded must not delete, in words that follow "because". Undefined if it may. */
export function gapInProof({ plan, conclusion }: ConcludedJob, removal: Removal): string | undefined {
  const { warnings = [], account } = conclusion;
  const objection = objectionIn(warnings, OBJECTIONS[removal]);
  // The readers of earlier releases did not report their ends. A job that one of them planned is judged as it was then.
  if (objection || plan.reachedEnd === undefined) return objection;
  if (!hasReachedEnd(plan, account)) return 'the job could not tell where the archive ends';
  return account?.firstGap && `the job could not account for all that ${account.firstGap} holds`;
}

function objectionIn(warnings: Problem[], objections: Record<string, string>): string | undefined {
  const found = warnings.find(({ code }) => code in objections);
  if (found) return `the warning ${found.code} says that ${objections[found.code]}`;
  return warnings.length >= MAX_WARNINGS ? `a warning for which there was no room may say that ${UNREAD}` : undefined;
}
