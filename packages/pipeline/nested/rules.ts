// The rules for archives inside archives that planning, extracting and finishing share.
import {
  type ArchiveProblem,
  type ArchiveWarning,
  type EntryInfo,
  hasArchiveName,
  isLoneFile,
  isOverExpanded,
  type Layout,
} from '../../archive/index.js';
import type { Problem, Settings } from '../../contract/index.js';
import { archivePathOf, isStrippedAway, type Named, type PlannedEntry } from '../jobs/entries.js';
import { clip, quote } from '../jobs/problems.js';
import type { JobRecord, Nesting, Taken } from '../jobs/record.js';
import type { Fault } from '../jobs/results.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { exclusionTest } from '../rounds/reading/placing.js';
import type { Config } from '../runtime/config.js';
import { asArchiveError, JobError } from '../runtime/errors.js';
import { MAX_KEY_BYTES } from '../s3/address.js';

/** An inner archive up to this size is tried in memory. A multipart upload holds a part of this size there anyway. */
export const smallArchiveBytes = ({ splitBytes }: Config): number => Math.min(8 * 2 ** 20, splitBytes / 16);

export const isLarge = (config: Config, size = 0): boolean => size > smallArchiveBytes(config);

/** Whether the entry lies in an archive inside the job's own. */
export const comesFromInner = ({ container }: { container?: string | undefined }, { parent }: JobRecord): boolean =>
  container !== (parent && archivePathOf(parent.archive.info));

/** Whether the entry is to be unpacked, if its content agrees with its name. */
export function isContainer(entry: Named & Pick<EntryInfo, 'type' | 'problem'>, nesting: Nesting): boolean {
  if (nesting.levels < 1 || entry.type !== 'file' || entry.problem) return false;
  const path = archivePathOf(entry);
  return path.length <= MAX_KEY_BYTES && (nesting.anyName === true || hasArchiveName(path));
}

/** An inner archive is written as an ordinary file. With a `fault`, that makes the job partial. */
export interface Keeping {
  fault?: Problem;
  warning?: ArchiveWarning;
  /** The archive is sound, so its files may be wanted even if `include` does not match its own name. */
  holdsFiles?: boolean;
}

const NOT_ONE_ARCHIVE = ['not_an_archive', 'missing_volume', 'document', 'embedded_archive', 'several_archives'];

/** Ends the attempt to unpack an inner archive. */
export class KeptWhole extends Error {
  constructor(readonly keeping: Keeping) {
    super('The inner archive is kept whole.');
  }
}

/** Why an inner archive with this fault is kept whole. `path` names its entry at fault. Throws if the whole job must fail. */
export function keepingFor(fault: Fault, path?: string): Keeping {
  const { code, message } = fault;
  if (isOverExpanded(fault)) throw new JobError('limit_exceeded', message);
  if (NOT_ONE_ARCHIVE.includes(code)) return {};
  return { fault: { code, message: path === undefined ? message : `${quote(path)}: ${message}` } };
}

/** For an error of an attempt to unpack. Throws it again unless it is the inner archive's own fault. */
export const keepingAfter = (error: unknown): Keeping =>
  error instanceof KeptWhole ? error.keeping : keepingFor(asArchiveError(error));

/** Whether a reader's warning shows that the file is more than an archive, so that unpacking would lose some of it. */
export const showsOtherFile = ({ code }: ArchiveWarning): boolean => NOT_ONE_ARCHIVE.includes(code);

/** For an inner archive of which `showsOtherFile` is true. */
export const MORE_THAN_ONE_ARCHIVE: Keeping = { holdsFiles: true };

export function keepingForPlace(container: Named): Keeping {
  const what = isStrippedAway(container) ? 'was not unpacked' : 'was kept whole';
  const message = `${quote(archivePathOf(container))} ${what}, because other entries are where it would unpack to.`;
  return { warning: { code: 'not_unpacked', message }, holdsFiles: true };
}

export function requireFreePlace(container: Named, layout: Layout, taken: Taken): void {
  if (isLoneFile(layout) ? taken.name : taken.folder) throw new KeptWhole(keepingForPlace(container));
}

/** The ordinary file that is written in an inner archive's place. If it really is an archive, `include` need not match. */
export function keptWhole(info: PlannedEntry, { fault, holdsFiles }: Keeping, settings: Settings): PlannedEntry {
  const keptBecause = fault && clip(fault);
  // With no path to be written to, a faulty archive fails, and any other file is stripped.
  if (isStrippedAway(info))
    return keptBecause ? { ...info, problem: keptBecause as ArchiveProblem } : { ...info, excluded: true };
  return { ...info, keptBecause, excluded: !fault && !holdsFiles && exclusionTest(settings)(info) };
}

export function warningAbout(container: Named, { code, message }: ArchiveWarning): ArchiveWarning {
  return { code, message: `In ${quote(archivePathOf(container))}: ${message}` };
}

/** Holds the job's copies of inner archives. */
export const stagingOf = (services: Services, job: JobRecord): Scratch => new Scratch(services, job.id, 'staged');
