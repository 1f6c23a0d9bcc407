import { Readable } from 'node:stream';
import { ArchiveError, asError } from '../core/errors.js';
import type { EntryInfo, EntryReader, ListedEntry, OpenEntry } from '../core/format.js';
import { checkExpansion } from '../core/limits.js';
import type { Session } from './session.js';
import type { ArchiveEntry } from './types.js';

export interface Totals {
  entries: number;
  /** Null if an entry does not declare its size. */
  bytes: number | null;
}

/** One pass over an archive's entries: it holds them to the limits, and reports progress. */
export class EntryLoop {
  private entriesDone = 0;
  private bytesDone = 0;
  /** Like `bytesDone`, with the declared size of what was passed over. */
  private bytesPassed = 0;
  private percent = 0;
  private overLimit: ArchiveError | undefined;

  constructor(
    private readonly session: Session,
    /** The archive's own size, if it is known. */
    private readonly size: () => number | undefined,
    private readonly totals?: Totals,
  ) {}

  entries(reader: EntryReader, beforeClose?: () => void): AsyncGenerator<ArchiveEntry> {
    return this.pass(reader, createEntry, beforeClose);
  }

  headers(reader: EntryReader, beforeClose?: () => void): AsyncGenerator<EntryInfo> {
    return this.pass(reader, publicInfo, beforeClose);
  }

  finish(): void {
    const { entriesDone, bytesDone, totals } = this;
    const [entriesTotal, bytesTotal] = [entriesDone, totals?.bytes ?? bytesDone];
    this.session.options.onProgress?.({ entriesDone, bytesDone, entriesTotal, bytesTotal, percent: 100 });
  }

  /** Closes the reader when it ends. */
  private async *pass<Item>(
    reader: EntryReader,
    present: (info: EntryInfo, read: OpenEntry['read']) => Item,
    beforeClose?: () => void,
  ): AsyncGenerator<Item> {
    const { signal, options } = this.session;
    let current: OpenEntry | undefined;
    // An entry's stream may still have a read pending, and the reader takes only one call at a time.
    let reading: Promise<unknown> | undefined;
    try {
      for (;;) {
        signal.throwIfAborted();
        const opened = await reader.next();
        if (!opened) return;
        current = opened;
        const end = this.bytesPassed + (opened.info.size ?? 0);
        this.checkLimits(reader);
        // A directory's entries were filtered before they were asked for.
        if (this.totals || !options.filter || options.filter(opened.info)) {
          yield present(opened.info, async () => {
            if (current !== opened) throw tooLate(opened);
            const chunk = this.read(reader, opened);
            reading = chunk.catch(() => {});
            return chunk;
          });
        }
        current = undefined;
        await reading;
        if (this.overLimit) throw this.overLimit;
        this.entriesDone++;
        this.bytesPassed = Math.max(this.bytesPassed, end);
        this.report(reader);
      }
    } finally {
      current = undefined;
      beforeClose?.();
      await reading;
      await reader.close();
    }
  }

  private async read(reader: EntryReader, entry: OpenEntry): Promise<Uint8Array | undefined> {
    this.session.signal.throwIfAborted();
    const chunk = await entry.read();
    if (!chunk) return undefined;
    this.bytesDone += chunk.length;
    this.bytesPassed += chunk.length;
    this.checkLimits(reader);
    this.report(reader);
    return chunk;
  }

  private checkLimits(reader: EntryReader): void {
    try {
      checkExpansion(this.session.limits, this.entriesDone + 1, this.bytesDone, this.size() ?? reader.position);
    } catch (error) {
      if (error instanceof ArchiveError) this.overLimit = error;
      throw error;
    }
  }

  private report(reader: EntryReader): void {
    const { onProgress } = this.session.options;
    if (!onProgress) return;
    const { entriesDone, bytesDone, totals } = this;
    const size = this.size();
    const share = totals?.bytes ? this.bytesPassed / totals.bytes : reader.position / (size || 1);
    this.percent = Math.max(this.percent, Math.min(99, Math.floor(share * 100)));
    const [entriesTotal, bytesTotal] = [totals?.entries ?? null, totals?.bytes ?? null];
    onProgress({ entriesDone, bytesDone, entriesTotal, bytesTotal, percent: size === undefined ? null : this.percent });
  }
}

function tooLate({ info }: OpenEntry): Error {
  return new Error(`The loop has moved on from ${JSON.stringify(info.path)}. Read an entry before taking the next.`);
}

/** Leaves out what only the format needs. */
export function publicInfo({ block: _block, locator: _locator, ...info }: ListedEntry): EntryInfo {
  return info;
}

function createEntry(info: EntryInfo, read: () => Promise<Uint8Array | undefined>): ArchiveEntry {
  let started = false;
  async function* chunks(): AsyncGenerator<Uint8Array> {
    if (started) throw new Error(`The entry ${JSON.stringify(info.path)} has been read already. Keep its bytes.`);
    started = true;
    if (info.problem) throw asError(info.problem);
    for (let chunk = await read(); chunk; chunk = await read()) if (chunk.length > 0) yield chunk;
  }
  return {
    ...publicInfo(info),
    ...(info.problem && { path: harmless(info.path) }),
    [Symbol.asyncIterator]: chunks,
    stream: () => Readable.from(chunks(), { objectMode: false }),
    async bytes() {
      const pieces: Uint8Array[] = [];
      for await (const chunk of chunks()) pieces.push(chunk);
      return Buffer.concat(pieces);
    },
  };
}

/** Makes an unsafe path harmless, since a caller may create a file by it before the read refuses the entry. */
function harmless(path: string): string {
  return path.replace(/(?<=^|\/)\.\.(?=\/|$)/g, '__').replace(/\p{Cc}/gu, '_');
}
