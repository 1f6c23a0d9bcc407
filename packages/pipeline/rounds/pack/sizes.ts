import type { ArchiveSizes } from '../../output/staged-upload.js';
import { partBytes } from '../../s3/multipart.js';
import type { PrefixListing } from './listing.js';

/** More than the headers of an entry can take, with a name of 1,024 bytes. */
const ENTRY_OVERHEAD_BYTES = 4096;
/** Deflate adds less than this to what does not shrink. */
const MOST_GROWTH = 1.01;
const LARGEST_HELD_PART = 8 * 2 ** 20;

export function archiveSizes({ entries, bytes }: PrefixListing): ArchiveSizes {
  const most = Math.ceil((bytes + (entries + 1) * ENTRY_OVERHEAD_BYTES) * MOST_GROWTH);
  const part = partBytes(1, { declared: most, most });
  return { most, stagedPart: part > LARGEST_HELD_PART ? part : undefined };
}
