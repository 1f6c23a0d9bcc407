// How finely a job's work is cut. With the default of 128 MiB for `splitBytes`, the sizes are those in the comments.
import { type ExtentEntry, indexAt, type StreamMap } from '../../../archive/index.js';
import type { PlannedEntry } from '../../jobs/entries.js';
import type { Config } from '../../runtime/config.js';
import { MAX_PARTS } from '../../s3/multipart.js';

/** A job is cut into at most this many tasks to spread its work, unless more than that can run at once. */
const BALANCED_TASKS = 128;
const PIECES_FOR_EACH_TASK = 4;
const MOST_PIECES = 8192;

export interface Sizes {
  concurrency: number;
  /** 128 MiB: a stream is split from this much source on. */
  stream: number;
  /** 32 MiB: the smallest entry of a split stream that several tasks may share, or that S3 copies. */
  sharedEntry: number;
  /** 16 MiB and 1 GiB: the bounds on a task's work, where the number of tasks allows. */
  task: { least: number; most: number };
  /** 32 KiB: what an entry weighs besides its bytes. The request for an empty object takes as long as these do. */
  entry: number;
  /** 5 MiB, which S3 demands, and 8 MiB. */
  part: { least: number; usual: number };
  /** A multiple of the concurrency, so that no worker is idle while the last tasks run. */
  balancedTasks: number;
}

export function sizesOf(config: Config): Sizes {
  const { splitBytes } = config;
  const { concurrency } = config.settings;
  const MiB = splitBytes / 128;
  return {
    concurrency,
    stream: splitBytes,
    sharedEntry: 32 * MiB,
    task: { least: 16 * MiB, most: 1024 * MiB },
    entry: MiB / 32,
    part: { least: 5 * MiB, usual: 8 * MiB },
    balancedTasks: concurrency * Math.max(1, Math.floor(BALANCED_TASKS / concurrency)),
  };
}

/** How many tasks of even size do this much work best. */
export function taskCountFor(weight: number, { concurrency, task, balancedTasks }: Sizes): number {
  const even = concurrency * Math.ceil(weight / (concurrency * task.most));
  return Math.max(1, Math.min(even, balancedTasks, Math.floor(weight / task.least)));
}

/** A survey's source is compressed, so each of its bytes is taken to be as much work as two that are written. */
export function surveyTaskCount(sourceBytes: number, sizes: Sizes): number {
  return taskCountFor(2 * sourceBytes, sizes);
}

/** Extract tasks start at pieces, so each survey task has several. Then uneven pieces still give even tasks. */
export function pieceCountFor(sourceBytes: number, sizes: Sizes): number {
  const tasks = surveyTaskCount(sourceBytes, sizes);
  const short = Math.ceil(sourceBytes / tasks / (sizes.task.most / PIECES_FOR_EACH_TASK));
  return tasks * Math.max(PIECES_FOR_EACH_TASK, Math.min(short, Math.floor(MOST_PIECES / tasks)));
}

const MOST_SEGMENTS = 2000;

/** Cuts a large entry into segments. One task writes each, as some parts of the entry's multipart upload. */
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
