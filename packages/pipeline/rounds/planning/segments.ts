// Cuts a large entry into segments, each of which one task writes as some parts of the entry's multipart upload.
import { type ExtentEntry, indexAt, type StreamMap } from '../../../archive/index.js';
import type { PlannedEntry } from '../../jobs/entries.js';
import { MAX_PARTS } from '../../s3/multipart.js';
import type { Sizes } from './sizes.js';

const MOST_SEGMENTS = 2000;

export function segmentsOf(entry: ExtentEntry, map: StreamMap, sourceBytes: number, sizes: Sizes): PlannedEntry[] {
  const { offset, length } = entry.extent;
  const starts = map.places.length > 0 ? startsAtPlaces(entry, map, sizes) : evenStarts(length, sourceBytes, sizes);
  // Each segment may end in a short part.
  const partBytes = Math.max(sizes.part.usual, length / (MAX_PARTS - starts.length));
  let firstPart = 1;
  return starts.map((start, number) => {
    const bytes = (starts[number + 1] ?? length) - start;
    const parts = Math.max(1, Math.min(Math.ceil(bytes / partBytes), Math.floor(bytes / sizes.part.least)));
    const segment = { number, count: starts.length, firstPart, parts };
    firstPart += parts;
    return { ...entry, extent: { offset: offset + start, length: bytes }, segment };
  });
}

/** Stored bytes can be cut anywhere. A segment is one worker's share of the archive, or one large task. */
function evenStarts(length: number, sourceBytes: number, { concurrency, sharedEntry, task }: Sizes): number[] {
  const bytes = Math.max(sharedEntry, Math.min(sourceBytes / concurrency, task.most));
  const count = Math.max(1, Math.min(Math.round(length / bytes), MOST_SEGMENTS));
  return Array.from({ length: count }, (_, number) => Math.floor((number / count) * length));
}

function startsAtPlaces({ extent: { offset, length } }: ExtentEntry, { places }: StreamMap, sizes: Sizes): number[] {
  const least = Math.max(sizes.part.least, length / MOST_SEGMENTS);
  const starts = [0];
  for (const place of places.slice(indexAt(places, offset) + 1, indexAt(places, offset + length - 1) + 1)) {
    const start = place.offset - offset;
    if (start - (starts.at(-1) as number) >= least) starts.push(start);
  }
  return starts;
}
