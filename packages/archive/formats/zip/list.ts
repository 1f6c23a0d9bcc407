// Lists a zip's entries from its central directory, and checks that they lie apart and inside the file.

import { ArchiveError, asProblem } from '../../core/errors.js';
import type { Directory, ListedEntry, ReadContext } from '../../core/format.js';
import { checkExpansion } from '../../core/limits.js';
import { NameDecoder } from '../../names/decoder.js';
import type { JoinedSource } from '../../sources/join.js';
import { decodeName, describe, storedName } from './describe.js';
import { type CentralDirectory, EntryRanges, findDirectory, mayWrap, readHeaders, repairWrapped } from './directory.js';
import { watchForDocument } from './document.js';
import { CENTRAL_BYTES, corrupt, FLAG, type Header, LOCAL_BYTES, type Packing } from './records.js';
import { Surroundings } from './surroundings.js';

/** What the reader needs to find an entry again. `end` is an upper bound for the end of its data. */
type Locator = [offset: number, end: number, method: number, flags: number, aesStrength: number];

/** A flag of our own, above the header's sixteen: see `SizeAndCrc.mayWrap`. */
const MAY_WRAP = 1 << 16;

export function locatorOf(entry: ListedEntry): Locator {
  return entry.locator as Locator;
}

export function packingOf(entry: ListedEntry, dosTime: number): Packing {
  const [, , method, flags, aesStrength] = locatorOf(entry);
  const { size, compressedSize, crc32 } = entry;
  return { method, flags, aesStrength, dosTime, size, compressedSize, crc32, mayWrap: (flags & MAY_WRAP) !== 0 };
}

/** A directory up to this size is checked before it is used. If it is damaged, the zip can then be read forward. */
const MOST_HELD_BYTES = 4 << 20;
const MOST_FIELD_BYTES = 0xffff;
const TYPICAL_HEADER_BYTES = 100;

type Batches = () => AsyncIterable<Header[]> | Iterable<Header[]>;

/** Undefined if the directory is missing or damaged. */
export async function listDirectory(source: JoinedSource, context: ReadContext): Promise<Directory | undefined> {
  const names = await NameDecoder.open(context);
  const directory = await findDirectory(source);
  if (!directory) return undefined;
  const { record, start } = directory;
  checkExpansion(context.limits, record.count, 0, source.size);
  const bytes = record.position - start;
  if (record.zip64 && record.count * CENTRAL_BYTES > bytes) {
    throw corrupt(`it claims ${record.count} entries in a directory of ${bytes} bytes`);
  }
  if (bytes > MOST_HELD_BYTES) {
    const countHint = record.zip64 ? record.count : Math.max(record.count, Math.round(bytes / TYPICAL_HEADER_BYTES));
    return { countHint, entries: listEntries(source, directory, () => readHeaders(directory), names, context) };
  }
  const held = await holdHeaders(directory);
  if (!held) return undefined;
  const countHint = held.reduce((count, batch) => count + batch.length, 0);
  return { countHint, entries: listEntries(source, directory, () => held, names, context) };
}

async function holdHeaders(directory: CentralDirectory): Promise<Header[][] | undefined> {
  const held: Header[][] = [];
  try {
    for await (const headers of readHeaders(directory)) held.push(headers);
  } catch (error) {
    if (error instanceof ArchiveError) return undefined;
    throw error;
  }
  return held;
}

async function* listEntries(
  source: JoinedSource,
  directory: CentralDirectory,
  batches: Batches,
  names: NameDecoder,
  context: ReadContext,
): AsyncGenerator<ListedEntry> {
  const unwrap = directory.wrapped ? await repairWrapped(source, directory) : undefined;
  const others = (): AsyncIterable<Buffer> => storedNames(batches);
  const ranges = new EntryRanges();
  const notePath = watchForDocument(context);
  let index = 0;
  const surroundings = new Surroundings(source, directory);
  let previous: ListedEntry | undefined;
  for await (const headers of batches()) {
    context.signal?.throwIfAborted();
    checkExpansion(context.limits, index + headers.length, 0, source.size);
    for (const header of headers) {
      unwrap?.(header);
      const name = decodeName(header, names, others);
      const entry: ListedEntry = describe(header, index++, typeof name === 'string' ? name : await name, names);
      notePath(entry.path);
      if (header.comment) entry.comment = names.decodeText(header.comment, (header.flags & FLAG.utf8) !== 0);
      const [offset, end] = placeEntry(entry, header, directory, ranges);
      if (end > 0) surroundings.add(offset, header);
      if (previous) yield endBefore(previous, offset);
      previous = entry;
    }
  }
  const { overlapAt } = ranges.compare();
  if (overlapAt !== undefined) throw overlap(overlapAt);
  await surroundings.report(context);
  if (previous) yield previous;
}

/** Gives the entry its locator, or a problem if it lies outside the zip. */
function placeEntry(entry: ListedEntry, header: Header, directory: CentralDirectory, ranges: EntryRanges): Locator {
  const { bases, start } = directory;
  const offset = (bases[bases.length > 1 ? header.disk : 0] ?? start) + header.offset;
  const leastEnd = offset + LOCAL_BYTES + header.compressedSize;
  const flags = header.flags | (mayWrap(header, directory) ? MAY_WRAP : 0);
  const end = Math.min(start, leastEnd + header.name.length + MOST_FIELD_BYTES);
  const locator: Locator = [offset, end, header.method, flags, header.aesStrength];
  entry.locator = locator;
  if (offset < 0 || leastEnd > start) {
    entry.problem ??= asProblem(
      corrupt(`an entry of ${header.compressedSize} bytes at byte ${offset} lies outside it`),
    );
    return locator.fill(0, 0, 2);
  }
  if (header.compressedSize > 0 && !ranges.add(offset, leastEnd, entry.path)) throw overlap(offset);
  return locator;
}

/** Tightens an entry's `end`, now that the next entry's offset is known. */
function endBefore(entry: ListedEntry, nextOffset: number): ListedEntry {
  const locator = locatorOf(entry);
  if (nextOffset > locator[0] && nextOffset < locator[1]) locator[1] = nextOffset;
  return entry;
}

async function* storedNames(batches: Batches): AsyncGenerator<Buffer> {
  for await (const headers of batches()) yield* headers.map(storedName);
}

/** Entries that share bytes are how a zip bomb of a few KiB expands to terabytes. */
function overlap(at: number): ArchiveError {
  return new ArchiveError(
    'corrupt',
    `Entries of the zip overlap at byte ${at}, as they do in a zip bomb. Ask the sender to pack the files again.`,
  );
}
