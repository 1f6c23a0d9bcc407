import { type EntryInfo, isNestedArchive, NESTED_HEAD_BYTES, type SplitStream } from '../../../archive/index.js';
import { isLaterSegment, type PlannedEntry } from '../../jobs/entries.js';
import type { ResultLog } from '../../jobs/results.js';

/** Is called with each chunk of a file, and with undefined at its end. */
export type Look = (chunk: Uint8Array | undefined) => Promise<void>;

/** Notes a file that is itself an archive, for the warning `nested_archive`. Only a job's sole file gets that. */
export class SoleArchiveWatch {
  private onlyPath: string | undefined;
  private hasSeveral = false;

  constructor(private readonly results: ResultLog) {}

  /** For a file that is read from its start. Undefined if it cannot be the only one. */
  watch({ index, path }: EntryInfo): Look | undefined {
    this.onlyPath ??= path;
    this.hasSeveral ||= path !== this.onlyPath;
    if (this.hasSeveral) return undefined;
    let head: Buffer | undefined = Buffer.alloc(0);
    return async (chunk) => {
      if (!head) return;
      const start = chunk ? Buffer.concat([head, chunk.subarray(0, NESTED_HEAD_BYTES)]) : head;
      head = chunk && start.length < NESTED_HEAD_BYTES ? start : undefined;
      if (!head && (await isNestedArchive(path, start))) this.results.add({ archiveAt: index });
    };
  }
}

/** For a file that comes in one piece. */
export function lookingAt(whole: () => Promise<Uint8Array>, look: Look): () => Promise<Uint8Array> {
  return async () => {
    const bytes = await whole();
    await look(bytes);
    await look(undefined);
    return bytes;
  };
}

/** For a segment that S3 has copied, so that no byte of it has passed through the task. */
export async function lookAtSegment(results: ResultLog, split: SplitStream, info: PlannedEntry): Promise<void> {
  if (isLaterSegment(info) || !info.extent) return;
  const { offset, length } = info.extent;
  const head = await (await split.open()).bytes.readAt(offset, Math.min(length, NESTED_HEAD_BYTES));
  await new SoleArchiveWatch(results).watch(info)?.(head);
}
