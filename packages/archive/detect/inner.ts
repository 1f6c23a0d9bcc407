// Reads an archive that is an entry of another: its entries get paths in the outer one, or it is kept as one file.

import { nameOfContent } from '../codecs/table.js';
import { crc32 } from '../core/crc32.js';
import { checkSum, damaged, truncated } from '../core/errors.js';
import type { EntryInfo, EntryReader, Format, Layout, ListedEntry, OpenEntry } from '../core/format.js';
import { type ByteSource, streamRange } from '../core/source.js';
import { layoutOfWhole } from './detect.js';

/** Gives an entry another path, and takes that back. */
export interface Renaming {
  outward<Info extends EntryInfo>(info: Info): Info;
  inward(entry: ListedEntry): ListedEntry;
}

/** The same format, with all that it lists or reads renamed. */
export function renaming(format: Format, { outward, inward }: Renaming): Format {
  async function* renameAll(entries: AsyncIterable<ListedEntry>): AsyncGenerator<ListedEntry> {
    for await (const entry of entries) yield outward(entry);
  }
  return {
    async list(source, layout, context) {
      const directory = await format.list?.(source, layout, context);
      return directory && { ...directory, entries: renameAll(directory.entries) };
    },
    async read(source, layout, context, { entries, checkpoint }) {
      const reader = await format.read(source, layout, context, { entries: entries?.map(inward), checkpoint });
      return {
        async next() {
          const entry = await reader.next();
          return entry && withInfo(entry, outward(entry.info));
        },
        advance: async () => (await reader.advance?.()) ?? false,
        checkpoint: () => reader.checkpoint(),
        get position() {
          return reader.position;
        },
        close: () => reader.close(),
      };
    },
    async locate(source, layout, context, entry) {
      const stream = await format.locate?.(source, layout, context, entry && inward(entry));
      if (!stream) return undefined;
      const { content } = stream;
      if ('entry' in content) return { ...stream, content: { ...content, entry: outward(content.entry) } };
      return { ...stream, content: { ...content, list: (headers) => renameAll(content.list(headers)) } };
    },
  };
}

function withInfo(entry: OpenEntry, info: EntryInfo): OpenEntry {
  const { resumedAt, offsetInSource, whole } = entry;
  return {
    info,
    resumedAt,
    offsetInSource,
    whole: whole?.bind(entry),
    get crc32() {
      return entry.crc32;
    },
    read: () => entry.read(),
  };
}

/** Whether the layout is that of one compressed file, which has no name of its own. */
export const isLoneFile = (layout: Layout): boolean => layoutOfWhole(layout).reader === 'single';

/** The format of the inner archive at `container`, with its entries' paths as they are in the outer one. */
export function inside(container: string, layout: Layout, format: Format): Format {
  const destination = isLoneFile(layout) ? nameOfContent(container) : `${container}/`;
  const place = (path: string): string => (isLoneFile(layout) ? destination : path ? destination + path : container);
  const mapPaths = <Info extends EntryInfo>(info: Info, map: (path: string) => string): Info => ({
    ...info,
    path: map(info.path),
    ...(info.type === 'hardlink' && { linkTarget: map(info.linkTarget ?? '') }),
  });
  const nameless = { code: 'unsafe_path', message: 'A file in it has no name.' } as const;
  return renaming(format, {
    outward: (info) => ({
      ...mapPaths(info, place),
      container,
      ...(info.type === 'file' && info.path === '' && { problem: info.problem ?? nameless }),
    }),
    inward: (entry) => mapPaths(entry, (path) => path.slice(destination.length)),
  });
}

interface WholeCheckpoint {
  offset: number;
  crc: number;
  isDone: boolean;
}

/**
 * Gives the source itself as one entry, and checks the size and the CRC-32 that `info` declares. With a `segment`, the
 * source is only that part of the entry.
 */
export function readWhole(
  source: ByteSource,
  info: EntryInfo & { segment?: unknown },
  checkpoint?: unknown,
): EntryReader {
  const size = info.segment ? source.size : (info.size ?? source.size);
  const at = { offset: 0, crc: 0, isDone: false, ...(checkpoint as WholeCheckpoint | undefined) };
  const chunks = streamRange(source, at.offset, source.size)[Symbol.asyncIterator]();
  let isGiven = at.isDone;
  async function read(): Promise<Uint8Array | undefined> {
    if (source.size > size) throw damaged('stored', `an entry has more than its ${size} bytes`);
    const { done, value } = await chunks.next();
    if (done && at.offset < size) throw truncated("an entry's data");
    at.isDone = done === true;
    if (done) return void checkSum('stored', 'its CRC-32', at.crc, info.crc32 ?? at.crc);
    at.offset += value.length;
    at.crc = crc32(value, at.crc);
    return value;
  }
  return {
    async next() {
      if (isGiven) at.isDone = true;
      isGiven = true;
      return at.isDone ? undefined : { info, resumedAt: at.offset, read };
    },
    checkpoint: async () => ({ ...at }),
    get position() {
      return at.offset;
    },
    close: async () => void (await chunks.return?.(undefined)),
  };
}
