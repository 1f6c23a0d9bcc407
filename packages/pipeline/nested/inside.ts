// How an archive is read that lies inside another.
import { ArchiveError, type Format, inside, type Layout, type Renaming, renaming } from '../../archive/index.js';
import { archivePathOf, isStrippedAway, type PlannedEntry } from '../jobs/entries.js';
import { uploadBytesOf } from '../jobs/record.js';
import type { JobAtWork } from '../jobs/services.js';
import { stripPath } from '../rounds/reading/placing.js';
import type { ArchiveContext } from '../rounds/reading/reading.js';
import { JobError } from '../runtime/errors.js';
import { splitKey } from '../s3/address.js';

/** The format of an inner archive, whose entries have the paths that they get in the output. */
export function formatInside(container: PlannedEntry, layout: Layout, format: Format): Format {
  const placed = inside(archivePathOf(container), layout, format);
  return isStrippedAway(container) ? renaming(placed, strippingInside(container)) : placed;
}

/** The context of an inner archive, given that of any archive around it. */
export function contextInside(
  { services, job }: JobAtWork,
  outer: ArchiveContext,
  container: PlannedEntry,
): ArchiveContext {
  const { encoding, password } = outer;
  const { limits } = services.config.settings;
  const { size = 0, stripInside = 0 } = container;
  return {
    // A reader compares its output with its own source. Scaled like this, the limit compares it with the upload.
    limits: { ...limits, maxRatio: Math.ceil((limits.maxRatio * uploadBytesOf(job)) / Math.max(1, size)) },
    name: splitKey(archivePathOf(container)).name,
    encoding,
    countsDots: stripInside > 0,
    // A secret that cannot be used spoils this archive, and not the job.
    password: () =>
      password().catch((error: unknown) => {
        const isLacking = error instanceof JobError && error.code === 'password_required';
        throw isLacking ? new ArchiveError('password_required', error.message) : error;
      }),
  };
}

/** The name of an inner archive counts as a folder. If that has been stripped, this strips the entries in it. */
function strippingInside({ originalPath = '', stripInside }: PlannedEntry): Renaming {
  const folders = originalPath.split('/').length;
  return {
    outward(info) {
      const entry = { ...info };
      stripPath(entry, stripInside, folders);
      return entry;
    },
    inward({ originalPath, originalTarget, ...entry }: PlannedEntry) {
      return { ...entry, path: originalPath ?? entry.path, ...(originalTarget && { linkTarget: originalTarget }) };
    },
  };
}
