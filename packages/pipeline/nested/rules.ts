// The rules for archives inside archives that planning, extracting and finishing share.
import {
  type ArchiveWarning,
  type EntryInfo,
  hasArchiveName,
  isLoneFile,
  isOverExpanded,
  type Layout,
} from '../../archive/index.js';
import type { Problem } from '../../contract/index.js';
import { archivePathOf, isStrippedAway, type Named } from '../jobs/placed-entry.js';
import { quote } from '../jobs/problems.js';
import type { JobRecord, Nesting, PlannedJob, Taken } from '../jobs/record.js';
import { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import type { Config } from '../runtime/config.js';
import { JobError } from '../runtime/errors.js';
import { MAX_KEY_BYTES } from '../s3/address.js';

/** An inner archive up to this size is tried in memory. It is one part of an upload, which is held there anyway. */
export const smallArchiveBytes = ({ splitBytes }: Config): number => Math.min(8 * 2 ** 20, splitBytes / 16);

/** Whether the entry lies in an archive inside the job's own. */
export const comesFromInner = ({ container }: { container?: string | undefined }, { parent }: JobRecord): boolean =>
  container !== (parent && archivePathOf(parent.archive.info));

/** Whether the entry is to be unpacked, if its content agrees with its name. */
export function isContainer(entry: Named & Pick<EntryInfo, 'type' | 'problem'>, nesting?: Nesting): boolean {
  if (!nesting || nesting.levels < 1 || entry.type !== 'file' || entry.problem) return false;
  const path = archivePathOf(entry);
  return path.length <= MAX_KEY_BYTES && (nesting.anyName === true || hasArchiveName(path));
}

/** An inner archive is written as an ordinary file. With a `fault`, that makes the job partial. */
export interface Keeping {
  fault?: Problem;
  warning?: ArchiveWarning;
  /** It is a sound archive, so the files in it may be wanted even if its own name is not. */
  holdsFiles?: boolean;
}

const NOT_ONE_ARCHIVE = ['not_an_archive', 'missing_volume', 'document', 'embedded_archive', 'several_archives'];

/** Why an inner archive with this problem is kept whole. Throws if the problem is the whole job's. */
export function keepingFor({ code, message }: Problem): Keeping {
  if (isOverExpanded({ code, message })) throw new JobError('limit_exceeded', message);
  return NOT_ONE_ARCHIVE.includes(code) ? {} : { fault: { code, message } };
}

/** For a problem of one of its entries. */
export function keepingForEntry(path: string, problem: Problem): Keeping {
  const { fault } = keepingFor(problem);
  return fault ? { fault: { ...fault, message: `${quote(path)}: ${fault.message}` } } : {};
}

/** Whether a reader's warning shows that the file is more than an archive, so that unpacking would lose some of it. */
export const showsOtherFile = ({ code }: ArchiveWarning): boolean => NOT_ONE_ARCHIVE.includes(code);

/** For an inner archive of which `showsOtherFile` is true. */
export const MORE_THAN_ONE_ARCHIVE: Keeping = { holdsFiles: true };

export function keepingForPlace(container: Named): Keeping {
  const what = isStrippedAway(container) ? 'was not unpacked' : 'was kept whole';
  const message = `${quote(archivePathOf(container))} ${what}, because other entries are where it would unpack to.`;
  return { warning: { code: 'not_unpacked', message }, holdsFiles: true };
}

export const keepingIfTaken = (container: Named, layout: Layout, taken: Taken): Keeping | undefined =>
  (isLoneFile(layout) ? taken.name : taken.folder) ? keepingForPlace(container) : undefined;

export function warningAbout(container: Named, { code, message }: ArchiveWarning): ArchiveWarning {
  return { code, message: `In ${quote(archivePathOf(container))}: ${message}` };
}

/** The size of the upload that the job's archive is, or lies in. */
export const uploadBytesOf = ({ parent, plan }: PlannedJob): number => parent?.uploadBytes ?? plan.sourceBytes;

/** Holds the job's copies of inner archives. */
export const stagingOf = (services: Services, job: JobRecord): Scratch => new Scratch(services, job.id, 'staged');
